      module nekboost_zmq
c     The few calls into libzmq and libc. Knows nothing of Nek5000.
      use iso_c_binding
      implicit none

      integer(c_int), parameter :: zmq_dealer = 5, zmq_sndmore = 2
     $ , zmq_pollout = 2, zmq_events = 15, zmq_linger = 17
     $ , zmq_rcvhwm = 24, zmq_rcvtimeo = 27, zmq_sndtimeo = 28
     $ , zmq_immediate = 39, zmq_curve_publickey = 48
     $ , zmq_curve_secretkey = 49, zmq_curve_serverkey = 50
     $ , zmq_heartbeat_ivl = 75, zmq_heartbeat_timeout = 77

      abstract interface
         type(c_ptr) function new_context_t() bind(c)
         import
         end function
         type(c_ptr) function new_socket_t(context,kind) bind(c)
         import
         type(c_ptr), value :: context
         integer(c_int), value :: kind
         end function
         integer(c_int) function release_t(handle) bind(c)
         import
         type(c_ptr), value :: handle
         end function
         integer(c_int) function connect_t(socket,endpoint) bind(c)
         import
         type(c_ptr), value :: socket
         character(kind=c_char) :: endpoint(*)
         end function
         integer(c_int) function set_t(socket,name,from,size) bind(c)
         import
         type(c_ptr), value :: socket, from
         integer(c_int), value :: name
         integer(c_size_t), value :: size
         end function
         integer(c_int) function get_t(socket,name,to,size) bind(c)
         import
         type(c_ptr), value :: socket
         integer(c_int), value :: name
         integer(c_int) :: to
         integer(c_size_t) :: size
         end function
         integer(c_int) function move_t(socket,data,size,flags) bind(c)
         import
         type(c_ptr), value :: socket, data
         integer(c_size_t), value :: size
         integer(c_int), value :: flags
         end function
      end interface

c     gfortran exports these names, so they must not be libzmq's own.
      procedure(new_context_t), pointer :: nbz_ctx_new
      procedure(new_socket_t), pointer :: nbz_socket
      procedure(release_t), pointer :: nbz_close, nbz_ctx_term
      procedure(connect_t), pointer :: nbz_connect
      procedure(set_t), pointer :: nbz_setsockopt
      procedure(get_t), pointer :: nbz_getsockopt
      procedure(move_t), pointer :: nbz_send, nbz_recv

#ifndef NEKBOOST_LINK_ZMQ
      interface
         type(c_ptr) function dlopen(file,mode) bind(c)
         import
         character(kind=c_char) :: file(*)
         integer(c_int), value :: mode
         end function
         type(c_funptr) function dlsym(library,name) bind(c)
         import
         type(c_ptr), value :: library
         character(kind=c_char) :: name(*)
         end function
      end interface
#endif

      interface
         integer(c_int) function c_gethostname(name,size)
     $      bind(c,name='gethostname')
         import
         character(kind=c_char) :: name(*)
         integer(c_size_t), value :: size
         end function
         type(c_ptr) function c_getcwd(name,size) bind(c,name='getcwd')
         import
         character(kind=c_char) :: name(*)
         integer(c_size_t), value :: size
         end function
         integer(c_int) function c_usleep(time) bind(c,name='usleep')
         import
         integer(c_int), value :: time
         end function
      end interface

      contains

      logical function zmq_load(preferred)
      character(*), intent(in) :: preferred
#ifdef NEKBOOST_LINK_ZMQ
c     Only their addresses are taken, so any interface will do.
      procedure(release_t), bind(c,name='zmq_ctx_new') :: ctx_new
      procedure(release_t), bind(c,name='zmq_ctx_term') :: ctx_term
      procedure(release_t), bind(c,name='zmq_socket') :: socket
      procedure(release_t), bind(c,name='zmq_close') :: close
      procedure(release_t), bind(c,name='zmq_connect') :: connect
      procedure(release_t), bind(c,name='zmq_setsockopt') :: setsockopt
      procedure(release_t), bind(c,name='zmq_getsockopt') :: getsockopt
      procedure(release_t), bind(c,name='zmq_send') :: send
      procedure(release_t), bind(c,name='zmq_recv') :: recv

      zmq_load = .true.
      call c_f_procpointer(c_funloc(ctx_new),nbz_ctx_new)
      call c_f_procpointer(c_funloc(ctx_term),nbz_ctx_term)
      call c_f_procpointer(c_funloc(socket),nbz_socket)
      call c_f_procpointer(c_funloc(close),nbz_close)
      call c_f_procpointer(c_funloc(connect),nbz_connect)
      call c_f_procpointer(c_funloc(setsockopt),nbz_setsockopt)
      call c_f_procpointer(c_funloc(getsockopt),nbz_getsockopt)
      call c_f_procpointer(c_funloc(send),nbz_send)
      call c_f_procpointer(c_funloc(recv),nbz_recv)
#else
      integer(c_int), parameter :: lazy = 1
      type(c_ptr) library

      library = c_null_ptr
      if (preferred.ne.' ') library = try(preferred)
      if (.not.c_associated(library)) library = try('libzmq.so.5')
      if (.not.c_associated(library)) library = try('libzmq.so')
      if (.not.c_associated(library)) library = try('libzmq.5.dylib')
      zmq_load = c_associated(library)
      if (.not.zmq_load) return
      call c_f_procpointer(symbol('zmq_ctx_new'),nbz_ctx_new)
      call c_f_procpointer(symbol('zmq_ctx_term'),nbz_ctx_term)
      call c_f_procpointer(symbol('zmq_socket'),nbz_socket)
      call c_f_procpointer(symbol('zmq_close'),nbz_close)
      call c_f_procpointer(symbol('zmq_connect'),nbz_connect)
      call c_f_procpointer(symbol('zmq_setsockopt'),nbz_setsockopt)
      call c_f_procpointer(symbol('zmq_getsockopt'),nbz_getsockopt)
      call c_f_procpointer(symbol('zmq_send'),nbz_send)
      call c_f_procpointer(symbol('zmq_recv'),nbz_recv)

      contains

      type(c_ptr) function try(file)
      character(*), intent(in) :: file
      try = dlopen(trim(file)//c_null_char,lazy)
      end function

      type(c_funptr) function symbol(name)
      character(*), intent(in) :: name
      symbol = dlsym(library,name//c_null_char)
      end function
#endif
      end function

      function from_c(text)
      character(*), intent(in) :: text
      character(len(text)) from_c
      from_c = text(1:index(text//c_null_char,c_null_char)-1)
      end function

      end module
