c-----------------------------------------------------------------------
c     nekboost shim for Nek5000 (v19.0 and later), protocol 1.
c
c     In the .usr file, outside any routine:   #include "nekboost.inc"
c     As the first statement of userchk:       call nekboost_step
c
c     The shim packs, sends, receives, applies and obeys; the server
c     makes every decision. Unless NEKBOOST_CONNECTION names the
c     connection file of a server, it leaves the run untouched.
c     Define NEKBOOST_LINK_ZMQ to link libzmq instead of loading it.
c     The wire format is in docs/protocol.md. Licence: BSD-3-Clause.
c-----------------------------------------------------------------------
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
c     Only their addresses are taken, so the arguments are left out.
      interface
         subroutine linked_ctx_new() bind(c,name='zmq_ctx_new')
         end subroutine
         subroutine linked_ctx_term() bind(c,name='zmq_ctx_term')
         end subroutine
         subroutine linked_socket() bind(c,name='zmq_socket')
         end subroutine
         subroutine linked_close() bind(c,name='zmq_close')
         end subroutine
         subroutine linked_connect() bind(c,name='zmq_connect')
         end subroutine
         subroutine linked_setsockopt() bind(c,name='zmq_setsockopt')
         end subroutine
         subroutine linked_getsockopt() bind(c,name='zmq_getsockopt')
         end subroutine
         subroutine linked_send() bind(c,name='zmq_send')
         end subroutine
         subroutine linked_recv() bind(c,name='zmq_recv')
         end subroutine
      end interface

      zmq_load = .true.
      call c_f_procpointer(c_funloc(linked_ctx_new),nbz_ctx_new)
      call c_f_procpointer(c_funloc(linked_ctx_term),nbz_ctx_term)
      call c_f_procpointer(c_funloc(linked_socket),nbz_socket)
      call c_f_procpointer(c_funloc(linked_close),nbz_close)
      call c_f_procpointer(c_funloc(linked_connect),nbz_connect)
      call c_f_procpointer(c_funloc(linked_setsockopt),nbz_setsockopt)
      call c_f_procpointer(c_funloc(linked_getsockopt),nbz_getsockopt)
      call c_f_procpointer(c_funloc(linked_send),nbz_send)
      call c_f_procpointer(c_funloc(linked_recv),nbz_recv)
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
c-----------------------------------------------------------------------
      module nekboost_link
c     The socket of this rank, and the frames that cross it.
      use nekboost_zmq
      implicit none
      private
      public nb_setting, nb_choose_endpoint, nb_load_library, nb_open
     $ , nb_close, nb_connected, nb_pause, nb_directory, nb_send_header
     $ , nb_send_integers, nb_send_reals, nb_send_values, nb_send_text
     $ , nb_receive_header, nb_receive_values, nb_receive_text

      integer, parameter, public :: nb_protocol = 1
      integer, parameter, public ::
     $   nb_hello = 1, nb_report = 2, nb_goodbye = 3
     $ , nb_order = 4, nb_stop = 5, nb_ping = 6
      integer, parameter :: frame_values = 2097152
c     The bytes of NEKBOOST, as a little-endian integer.
      integer(c_int64_t), parameter ::
     $   magic = 6076287524086170958_c_int64_t

      character(:), allocatable, public :: nb_connection
      logical, public :: nb_broken = .false.
      type(c_ptr) :: context = c_null_ptr, socket = c_null_ptr
      integer(c_int64_t) :: token = 0

      contains

      function nb_setting(key,occurrence) result(text)
c     What follows key on a line of the connection file, or blanks.
      character(*), intent(in) :: key
      integer, intent(in) :: occurrence
      character(4096) text
      character, parameter :: newline = achar(10)
      integer at, found, i

      text = ' '
      at = 1
      do i = 1,occurrence
         found = index(nb_connection(at:),newline//key//' ')
         if (found.eq.0) return
         at = at + found + len(key) + 1
      enddo
      text = nb_connection(at:at+index(nb_connection(at:),newline)-2)
      end function

      function nb_choose_endpoint(rank) result(endpoint)
c     A shard on this node if there is one; ranks share out equals.
      integer, intent(in) :: rank
      character(4096) endpoint, line
      character(256) host
      integer shards, local, wanted, i

      host = ' '
      if (c_gethostname(host,255_c_size_t).eq.0) host = from_c(host)
      shards = 0
      local = 0
      do
         line = nb_setting('shard',shards+1)
         if (line.eq.' ') exit
         shards = shards + 1
         if (index(line,trim(host)//' ').eq.1) local = local + 1
      enddo
      wanted = mod(rank,max(1,merge(local,shards,local.gt.0)))
      endpoint = ' '
      do i = 1,shards
         line = nb_setting('shard',i)
         if (local.gt.0 .and. index(line,trim(host)//' ').ne.1) cycle
         if (wanted.eq.0) endpoint = line(index(line,' ')+1:)
         wanted = wanted - 1
      enddo
      end function

      logical function nb_load_library()
      nb_load_library = zmq_load(trim(nb_setting('library',1)))
      end function

      logical function nb_open(endpoint)
c     False if this libzmq lacks something that the server asks for.
      character(*), intent(in) :: endpoint
      character(64) number
      integer timeout_ms, status

      number = nb_setting('token',1)
      read(number,*,iostat=status) token
      number = nb_setting('timeout_ms',1)
      read(number,*,iostat=status) timeout_ms
      nb_open = status.eq.0
      if (.not.nb_open) return
      context = nbz_ctx_new()
      socket = nbz_socket(context,zmq_dealer)
c     With this, being writable means that the server is there.
      call set_number(zmq_immediate,1)
      call set_number(zmq_linger,1000)
      call set_number(zmq_rcvhwm,0)
      call set_number(zmq_rcvtimeo,250)
      call set_number(zmq_sndtimeo,250)
      call set_number(zmq_heartbeat_ivl,timeout_ms/4)
      call set_number(zmq_heartbeat_timeout,timeout_ms)
      call set_key(zmq_curve_serverkey,nb_setting('server_key',1))
      call set_key(zmq_curve_publickey,nb_setting('public_key',1))
      call set_key(zmq_curve_secretkey,nb_setting('secret_key',1))
      status = nbz_connect(socket,trim(endpoint)//c_null_char)

      contains

      subroutine set_number(name,number)
      integer, intent(in) :: name, number
      integer(c_int), target :: copy
      copy = number
      if (nbz_setsockopt(socket,name,c_loc(copy),4_c_size_t).ne.0)
     $   nb_open = .false.
      end subroutine

      subroutine set_key(name,key)
      integer, intent(in) :: name
      character(*), intent(in) :: key
      character(kind=c_char), target :: copy(41)
      if (key.eq.' ') return
      copy = transfer(key(1:40)//c_null_char,copy)
      if (nbz_setsockopt(socket,name,c_loc(copy),41_c_size_t).ne.0)
     $   nb_open = .false.
      end subroutine

      end function

      subroutine nb_close
      integer status
      if (c_associated(socket)) status = nbz_close(socket)
      if (c_associated(context)) status = nbz_ctx_term(context)
      socket = c_null_ptr
      context = c_null_ptr
      end subroutine

      logical function nb_connected()
      integer(c_int) events
      integer(c_size_t) size
      integer attempt

      nb_connected = .false.
      if (nb_broken) return
      size = 4
c     A signal can interrupt the query.
      do attempt = 1,10
         if (nbz_getsockopt(socket,zmq_events,events,size).eq.0) then
            nb_connected = iand(events,zmq_pollout).ne.0
            return
         endif
      enddo
      end function

      subroutine nb_pause(milliseconds)
      integer, intent(in) :: milliseconds
      integer status
      status = c_usleep(1000*milliseconds)
      end subroutine

      function nb_directory() result(name)
      character(4096) name
      name = ' '
      if (c_associated(c_getcwd(name,4096_c_size_t))) name=from_c(name)
      end function

      subroutine send(data,bytes,flags)
      type(c_ptr), intent(in) :: data
      integer, intent(in) :: bytes, flags
      do while (.not.nb_broken)
         if (nbz_send(socket,data,int(bytes,c_size_t),flags).ge.0) exit
         nb_broken = .not.nb_connected()
      enddo
      end subroutine

      integer function receive(data,room)
c     The size of the next frame. Waits as long as the server lives.
      type(c_ptr), intent(in) :: data
      integer, intent(in) :: room
      receive = -1
      do while (receive.lt.0 .and. .not.nb_broken)
         receive = nbz_recv(socket,data,int(room,c_size_t),0)
         if (receive.lt.0) nb_broken = .not.nb_connected()
      enddo
      end function

      subroutine nb_send_header(kind,words)
      integer, intent(in) :: kind, words(:)
      integer(c_int64_t), target :: header(16)
      header = 0
      header(1) = magic
      header(2) = nb_protocol
      header(3) = token
      header(4) = kind
      header(5:4+size(words)) = words
      call send(c_loc(header),128,zmq_sndmore)
      end subroutine

      subroutine nb_send_integers(numbers,count)
      integer, intent(in) :: count, numbers(count)
      integer(c_int64_t), allocatable, target :: wide(:)
      allocate(wide(count+1))
      wide(1:count) = numbers
      call send(c_loc(wide),8*count,zmq_sndmore)
      end subroutine

      subroutine nb_send_reals(values,count)
c     Exactly one frame, even an empty one.
      integer, intent(in) :: count
      real(c_double), intent(in), target :: values(*)
      call send(c_loc(values),8*count,zmq_sndmore)
      end subroutine

      subroutine nb_send_values(values,count)
c     As many frames as the array needs.
      integer, intent(in) :: count
      real(c_double), intent(in) :: values(*)
      integer first
      do first = 1,count,frame_values
         call nb_send_reals(values(first)
     $                     ,min(frame_values,count-first+1))
      enddo
      end subroutine

      subroutine nb_send_text(text,last)
      character(*), intent(in) :: text
      logical, intent(in) :: last
      character(kind=c_char), target :: bytes(len(text)+1)
      bytes = transfer(text//' ',bytes)
      call send(c_loc(bytes),len(text),merge(0,zmq_sndmore,last))
      end subroutine

      subroutine nb_receive_header(kind,words)
      integer, intent(out) :: kind, words(12)
      integer(c_int64_t), target :: header(16)
      header = 0
      header(4) = nb_ping
      do while (header(4).eq.nb_ping .and. .not.nb_broken)
         if (receive(c_loc(header),128).ne.128) nb_broken = .true.
         if (header(1).ne.magic) nb_broken = .true.
      enddo
      kind = int(header(4))
      words = int(header(5:16))
      end subroutine

      subroutine nb_receive_values(values,count)
      integer, intent(in) :: count
      real(c_double), intent(inout), target :: values(*)
      integer first, bytes
      do first = 1,count,frame_values
         bytes = 8*min(frame_values,count-first+1)
         if (receive(c_loc(values(first)),bytes).ne.bytes)
     $      nb_broken = .true.
      enddo
      end subroutine

      subroutine nb_receive_text(text)
      character(*), intent(out) :: text
      character(kind=c_char), target :: bytes(len(text))
      integer length
      bytes = ' '
      length = receive(c_loc(bytes),len(text))
      text = transfer(bytes,text)
      end subroutine

      end module
c-----------------------------------------------------------------------
      module nekboost_run
c     What the shim remembers from one time step to the next.
      implicit none

      integer, parameter :: nb_new = 0, nb_coupled = 1, nb_off = 2
      integer, parameter :: nb_describe = 1, nb_send = 2, nb_receive = 3
c     Flags of an order.
      integer, parameter :: nb_load = 1, nb_return_state = 2
     $ , nb_write = 4, nb_set_clock = 8, nb_clear_projection = 16
     $ , nb_flatten = 32
c     Flags of a report.
      integer, parameter :: nb_has_state = 1, nb_last_step = 2
     $ , nb_not_finite = 4, nb_too_fast = 8
c     Exit codes, as in the table of outcomes.
      integer, parameter :: nb_exit_input = 2
     $ , nb_exit_server_lost = 16, nb_exit_no_server = 17
     $ , nb_exit_stale = 18

      integer :: nb_mode = nb_new
      integer nb_istep, nb_flags, nb_sequence, nb_steps, nb_done
      integer nb_fields
      integer, allocatable :: nb_ifield(:)
      real, allocatable :: nb_records(:,:)
      real nb_cfl, nb_cfl_limit, nb_left
      real :: nb_solver_seconds = 0., nb_coupling_seconds = 0.
      character(:), allocatable :: nb_json

c     The settings of the case, for when the server hands them back.
      real nb_case_dt, nb_case_cfl, nb_case_tolerances(3)
      real, allocatable :: nb_case_restol(:)
      integer nb_case_order, nb_case_substeps
      logical nb_case_oifs, nb_fixed_dt
      real :: nb_dt_factor = 1.
      logical :: nb_tolerances_set = .false.

      contains

      subroutine nb_put(key,text)
      character(*), intent(in) :: key, text
      if (nb_json(len(nb_json):).ne.'{') nb_json = nb_json//','
      nb_json = nb_json//'"'//key//'":'//trim(adjustl(text))
      end subroutine

      subroutine nb_put_text(key,text)
      character(*), intent(in) :: key, text
      call nb_put(key,'"'//trim(text)//'"')
      end subroutine

      subroutine nb_put_integer(key,number)
      character(*), intent(in) :: key
      integer, intent(in) :: number
      character(16) text
      write(text,'(i16)') number
      call nb_put(key,text)
      end subroutine

      subroutine nb_put_real(key,number)
      character(*), intent(in) :: key
      real, intent(in) :: number
      character(26) text
      write(text,'(es26.16e3)') number
      call nb_put(key,text)
      end subroutine

      subroutine nb_put_logical(key,truth)
      character(*), intent(in) :: key
      logical, intent(in) :: truth
      call nb_put(key,merge('true ','false',truth))
      end subroutine

      logical function nb_ordered(flag)
      integer, intent(in) :: flag
      nb_ordered = iand(nb_flags,flag).ne.0
      end function

      end module
c-----------------------------------------------------------------------
      subroutine nekboost_step
c     Call on every rank, at every time step.
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real*8 dnekclock
      real entered
      integer trouble

      if (nb_mode.eq.nb_off) return
      if (nb_mode.eq.nb_new) then
         call nekboost_connect
         if (nb_mode.eq.nb_off) return
         entered = dnekclock()
         call nekboost_remember_case
         call nekboost_say_hello
         call nekboost_obey
      else
         if (istep.eq.nb_istep) return
         if (istep.ne.nb_istep+1) call nekboost_fail(nb_exit_input,
     $      'a time step was skipped. Call nekboost_step at every '//
     $      'step, as the first statement of userchk.')
         entered = dnekclock()
         nb_solver_seconds = nb_solver_seconds + entered - nb_left
         call nekboost_record_step(trouble)
         if (nb_done.ge.nb_steps .or. trouble.ne.0 .or. lastep.ne.0)then
            call nekboost_report(trouble)
            call nekboost_obey
         endif
      endif
      nb_istep = istep
      nb_left = dnekclock()
      nb_coupling_seconds = nb_coupling_seconds + nb_left - entered
      end
c-----------------------------------------------------------------------
      subroutine nekboost_fail(code,message)
c     Collective: Nek5000 finalises on the way out.
      use nekboost_link
      implicit none
      include 'SIZE'
      integer, intent(in) :: code
      character(*), intent(in) :: message

      if (nid.eq.0) write(6,'(2a)') 'nekboost: error: ',trim(message)
      flush(6)
      call nb_close
      call nek_die(code)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_require_server(lost)
      use nekboost_run
      implicit none
      logical, intent(in) :: lost

      if (lost) call nekboost_fail(nb_exit_server_lost,
     $   'the server is gone. See its output for the cause, and '//
     $   'start it again with --resume.')
      end
c-----------------------------------------------------------------------
      logical function nekboost_any(truth)
      implicit none
      logical, intent(in) :: truth
      integer iglmax, flag(1)

      flag = merge(1,0,truth)
      nekboost_any = iglmax(flag,1).gt.0
      end
c-----------------------------------------------------------------------
      subroutine nekboost_connect
c     Rank 0 alone reads the environment and the file, since launchers
c     do not always pass variables on to other nodes.
      use nekboost_link
      use nekboost_run
      implicit none
      include 'SIZE'
      character(4096) file
      character(32) text
      logical nekboost_any, found
      real*8 dnekclock
      real patience, started
      integer status, attempt

      file = ' '
      if (nid.eq.0)
     $   call get_environment_variable('NEKBOOST_CONNECTION',file)
      if (.not.nekboost_any(file.ne.' ')) then
         if (nid.eq.0) write(6,'(2a)') 'nekboost: no server configured '
     $      ,'(NEKBOOST_CONNECTION is unset); running plain Nek5000'
         nb_mode = nb_off
         return
      endif
      call get_environment_variable('NEKBOOST_WAIT',text)
      read(text,*,iostat=status) patience
      if (status.ne.0) patience = 60.

      started = dnekclock()
      do
         call nekboost_read_connection(file)
         found = len(nb_connection).gt.0
         if (found) then
            call nekboost_open_socket(file)
            do attempt = 1,300
               if (nb_connected()) exit
               call nb_pause(10)
            enddo
            if (.not.nekboost_any(.not.nb_connected())) exit
            call nb_close
         endif
         if (nekboost_any(nid.eq.0 .and.
     $                    dnekclock()-started.gt.patience)) then
            if (found) call nekboost_fail(nb_exit_stale,
     $         'no server answers at the address in '//trim(file)//
     $         '. The file is stale: start nekboost serve again. '//
     $         'Ranks on other nodes need --tcp or a shard each.')
            call nekboost_fail(nb_exit_no_server,
     $         'cannot read the connection file '//trim(file)//
     $         '. Start nekboost serve, or raise NEKBOOST_WAIT '//
     $         '(seconds), or unset NEKBOOST_CONNECTION.')
         endif
         call nb_pause(100)
      enddo
      nb_mode = nb_coupled
      if (nid.eq.0) write(6,'(2a)') 'nekboost: coupled by ',trim(file)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_read_connection(file)
c     Leaves the text on every rank; it is empty if there is no file.
      use nekboost_link
      implicit none
      include 'SIZE'
      character(*), intent(in) :: file
      integer iglmax, unit, status, length(1)

      length = 0
      if (nid.eq.0) then
         open(newunit=unit,file=file,status='old',action='read'
     $       ,access='stream',iostat=status)
         if (status.eq.0) inquire(unit=unit,size=length(1))
      endif
      length = min(iglmax(length,1),16777216)
      nb_connection = repeat(' ',length(1))
      if (nid.eq.0 .and. status.eq.0) then
         read(unit,iostat=status) nb_connection
         close(unit)
      endif
      if (length(1).gt.0) call bcast(nb_connection,length(1))
      end
c-----------------------------------------------------------------------
      subroutine nekboost_open_socket(file)
      use nekboost_link
      use nekboost_run
      implicit none
      include 'SIZE'
      character(*), intent(in) :: file
      logical nekboost_any

      if (index(nb_connection,'nekboost-connection ').ne.1)
     $   call nekboost_fail(nb_exit_input,trim(file)//' is not a '//
     $   'connection file. Set NEKBOOST_CONNECTION to the path that '//
     $   'nekboost serve prints.')
      if (nekboost_any(.not.nb_load_library()))
     $   call nekboost_fail(nb_exit_input,'cannot load libzmq. '//
     $   'Install it where every node sees it, or link it by '//
     $   'defining NEKBOOST_LINK_ZMQ.')
      if (nekboost_any(.not.nb_open(nb_choose_endpoint(nid))))
     $   call nekboost_fail(nb_exit_input,'this libzmq refuses the '//
     $   'settings in '//trim(file)//'. It must be 4.2 or later, '//
     $   'with CURVE for --tcp.')
      end
c-----------------------------------------------------------------------
      subroutine nekboost_remember_case
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      integer field

      nb_ifield = pack([1],[ifflow])
      do field = 2,merge(nfield,1,ifheat)
         if (idpss(field-1).eq.0) nb_ifield = [nb_ifield,field]
      enddo
      nb_fields = size(nb_ifield)
      allocate(nb_records(3+nb_fields,1))
      nb_fixed_dt = param(12).lt.0
      nb_case_dt = abs(param(12))
      nb_case_cfl = ctarg
      nb_case_order = nbdinp
      nb_case_oifs = ifchar
      nb_case_substeps = ntaubd
      nb_case_tolerances = [param(21),param(22),tolpdf]
      nb_case_restol = restol(1:ldimt1)
c     With a fixed step, ctarg only sets where Nek5000 aborts. The
c     limit of the server takes over, so that it can roll back.
      if (nb_fixed_dt) ctarg = 1.e30
      end
c-----------------------------------------------------------------------
      subroutine nekboost_say_hello
      use nekboost_link
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      integer, parameter :: points = lx1*ly1*lz1
      real, allocatable :: centres(:,:)
      character(40) refusal
      integer e, launch(1), iglmax

      refusal = ' '
      if (nb_fields.eq.0) refusal = 'a case that solves no field'
      if (instep.eq.0) refusal = 'post-processing mode (no steps)'
      if (.not.iftran) refusal = 'the steady Stokes solver'
      if (ifrich) refusal = 'Richardson extrapolation'
      if (ifdg) refusal = 'discontinuous Galerkin scalars'
      if (ifneknek) refusal = 'NekNek'
      if (ifcvode) refusal = 'CVODE'
      if (ifmhd) refusal = 'MHD'
      if (ifpert) refusal = 'perturbation mode'
      if (iflomach) refusal = 'low Mach'
      if (ifmvbd) refusal = 'moving mesh'

      nb_json = '{'
      call nb_put_text('kind','nek5000')
c     Tells these ranks from those of a second launch.
      call system_clock(launch(1))
      call nb_put_integer('launch',iglmax(launch,1))
      call nb_put_text('unsupported',refusal)
      call nb_put_integer('history_steps',3)
      call nb_put_integer('dimensions',ldim)
      call nb_put_integer('mass_points',points)
      call nb_put_logical('writes_fields',.true.)
      call nb_put_logical('fixed_dt',nb_fixed_dt)
      call nb_put_logical('oifs',ifchar)
      call nb_put_logical('can_leap',nb_fixed_dt .and. ifflow .and.
     $   ifadvc(1) .and. param(99).ge.0 .and. .not.ifaxis)
      call nb_put_real('cfl_target',nb_case_cfl)
      call nb_put_real('velocity_tolerance',param(22))
      call nb_put_real('pressure_tolerance',param(21))
      call nb_put('parameters','{')
      call nb_put_real('viscosity',cpfld(1,1))
      call nb_put_real('density',cpfld(1,2))
      call nb_put_real('dt',nb_case_dt)
      call nb_put_integer('time_order',nbdinp)
      nb_json = nb_json//'}'
      call nb_put('blocks','[')
      call nekboost_blocks(nb_describe)
      nb_json = nb_json//']}'

      allocate(centres(3,nelt+1))
      centres = 0.
      do e = 1,nelt
         centres(1,e) = sum(xm1(:,:,:,e))/points
         centres(2,e) = sum(ym1(:,:,:,e))/points
         if (if3d) centres(3,e) = sum(zm1(:,:,:,e))/points
      enddo

      call nb_send_header(nb_hello,[nid,np,nelt,nelv])
      call nb_send_text(nb_json,.false.)
      call nb_send_text(trim(session),.false.)
      call nb_send_integers(lglel,nelt)
      call nb_send_reals(centres,3*nelt)
      call nb_send_values(bm1,points*nelt)
      call nb_send_text(trim(nb_directory()),.true.)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_blocks(action)
c     The whole multistep state, in the order that the server expects:
c     fields, pressure, then what past steps left behind.
      use nekboost_link
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      integer, intent(in) :: action
      integer, parameter :: n1 = lx1*ly1*lz1, n2 = lx2*ly2*lz2
      character(16) name
      integer k, s, lag

      if (ifflow) call vector(vx,vy,vz,'v','','field')
      do k = 1,nb_fields
         if (is_scalar(k)) call scalar(t(1,1,1,1,s),'','field')
      enddo
      if (ifflow) then
         call move(pr,'pr','carried','',n2,.true.)
         call move(prlag,'pr_lag1','lag','pr',n2,.true.)
         call vector(vxlag,vylag,vzlag,'v','_lag1','lag')
         call vector(vxlag(1,1,1,1,2),vylag(1,1,1,1,2)
     $              ,vzlag(1,1,1,1,2),'v','_lag2','lag')
         call vector(abx1,aby1,abz1,'ab','1','explicit')
         call vector(abx2,aby2,abz2,'ab','2','explicit')
      endif
      do k = 1,nb_fields
         if (.not.is_scalar(k)) cycle
         do lag = 1,min(2,lorder-1)
            call scalar(tlag(1,1,1,1,lag,s),'_lag'//achar(48+lag),'lag')
         enddo
         call scalar(vgradt1(1,1,1,1,s),'_ab1','explicit')
         call scalar(vgradt2(1,1,1,1,s),'_ab2','explicit')
      enddo

      contains

      logical function is_scalar(k)
      integer, intent(in) :: k
      s = nb_ifield(k) - 1
      is_scalar = s.gt.0
      name = 'temperature'
      if (s.gt.1) write(name,'(a,i2.2)') 'scalar',s-1
      end function

      subroutine vector(x,y,z,stem,suffix,role)
      real, intent(inout) :: x(*), y(*), z(*)
      character(*), intent(in) :: stem, suffix, role
      logical lagged
      lagged = role.eq.'lag'
      call move(x,stem//'x'//suffix,role
     $         ,merge('vx      ','velocity',lagged),n1,.true.)
      call move(y,stem//'y'//suffix,role
     $         ,merge('vy      ','velocity',lagged),n1,.true.)
      if (if3d) call move(z,stem//'z'//suffix,role
     $         ,merge('vz      ','velocity',lagged),n1,.true.)
      end subroutine

      subroutine scalar(values,suffix,role)
      real, intent(inout) :: values(*)
      character(*), intent(in) :: suffix, role
      call move(values,trim(name)//suffix,role,name,n1,.not.iftmsh(s+1))
      end subroutine

      subroutine move(values,label,role,owner,points,fluid_only)
      real, intent(inout) :: values(*)
      character(*), intent(in) :: label, role, owner
      integer, intent(in) :: points
      logical, intent(in) :: fluid_only
      integer count
      count = points*merge(nelv,nelt,fluid_only)
      if (action.eq.nb_send) call nb_send_values(values,count)
      if (action.eq.nb_receive) call nb_receive_values(values,count)
      if (action.ne.nb_describe) return
      if (nb_json(len(nb_json):).ne.'[') nb_json = nb_json//','
      nb_json = nb_json//'{'
      call nb_put_text('name',label)
      call nb_put_text('role',role)
      call nb_put_text('of',owner)
      call nb_put_integer('points',points)
      call nb_put_logical('fluid_only',fluid_only)
      nb_json = nb_json//'}'
      end subroutine

      end
c-----------------------------------------------------------------------
      subroutine nekboost_record_step(trouble)
c     The volume RMS of the rate of change of each field in this step.
      use nekboost_link
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      integer, intent(out) :: trouble
      real sums(0:ldimt1), work(0:ldimt1), volume(ldimt1)
      integer k, s, n

      sums(0) = merge(0.,1.,nb_connected())
      do k = 1,nb_fields
         s = nb_ifield(k) - 1
         n = lx1*ly1*lz1*nelv
         volume(k) = volvm1
         if (s.eq.0) then
            sums(k) = change(vx,vxlag,bm1) + change(vy,vylag,bm1)
            if (if3d) sums(k) = sums(k) + change(vz,vzlag,bm1)
         else
            if (iftmsh(s+1)) n = lx1*ly1*lz1*nelt
            if (iftmsh(s+1)) volume(k) = voltm1
            sums(k) = change(t(1,1,1,1,s),tlag(1,1,1,1,1,s),bm1)
         endif
      enddo
      call gop(sums,work,'+  ',nb_fields+1)
      call nekboost_require_server(sums(0).gt.0)

      nb_cfl = courno
      nb_done = nb_done + 1
      nb_records(1:3,nb_done) = [time,dt,courno]
      nb_records(4:,nb_done) =
     $   sqrt(sums(1:nb_fields)/volume(1:nb_fields))/dt
      trouble = 0
      if (nb_cfl_limit.gt.0 .and. courno.gt.nb_cfl_limit)
     $   trouble = nb_too_fast
      if (.not.all(sums(1:nb_fields).le.huge(1.)))
     $   trouble = nb_not_finite

      contains

      real function change(now,before,mass)
      real, intent(in) :: now(n), before(n), mass(n)
      change = sum(mass*(now-before)**2)
      end function

      end
c-----------------------------------------------------------------------
      subroutine nekboost_report(trouble)
      use nekboost_link
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      integer, intent(in) :: trouble
      integer flags

      flags = trouble
      if (lastep.ne.0) flags = flags + nb_last_step
      if (nb_ordered(nb_return_state) .and. trouble.eq.0)
     $   flags = flags + nb_has_state
      call nb_send_header(nb_report,[nid,nb_sequence,flags,nb_done])
      call nb_send_reals([time,dt,dtlag(1:3),nb_cfl,nb_solver_seconds
     $                   ,nb_coupling_seconds],8)
      call nb_send_reals(nb_records,(3+nb_fields)*nb_done)
      if (iand(flags,nb_has_state).ne.0) call nekboost_blocks(nb_send)
      call nb_send_text('',.true.)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_obey
c     Carries out orders until one needs time steps, or ends the run.
      use nekboost_link
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real values(10+ldimt1)
      character(2048) text
      logical nekboost_any
      integer kind, words(12), trouble

      do
         call nb_receive_header(kind,words)
         nb_flags = 0
         if (kind.eq.nb_order) then
            nb_flags = words(2)
            call nb_receive_values(values,9+nb_fields)
            if (nb_ordered(nb_load)) call nekboost_blocks(nb_receive)
         endif
         call nb_receive_text(text)
         call nekboost_require_server(nekboost_any(nb_broken))
         if (kind.ne.nb_order) exit

         nb_sequence = words(1)
         nb_steps = words(3)
         nb_done = 0
         nb_cfl_limit = values(7)
         if (size(nb_records,2).lt.nb_steps) then
            deallocate(nb_records)
            allocate(nb_records(3+nb_fields,nb_steps))
         endif
         call nekboost_set_scheme(values(8),words(4),words(5))
         if (nb_ordered(nb_set_clock)) call nekboost_set_clock(values)
         call nekboost_set_tolerances(values(9),values(10))
         if (nb_ordered(nb_clear_projection))
     $      call nekboost_clear_projection
         trouble = 0
         if (nb_ordered(nb_load)) then
            call nekboost_adopt_state
            if (values(6).gt.0 .and. ifflow) then
               call compute_cfl(nb_cfl,vx,vy,vz,dt)
               if (.not.(nb_cfl.le.values(6))) trouble = nb_too_fast
            endif
         endif
         if (nb_ordered(nb_write)) call nekboost_write_field(text(1:3))
         if (nb_steps.gt.0 .and. trouble.eq.0 .and. lastep.eq.0) return
         call nekboost_report(trouble)
      enddo

      call nb_send_header(nb_goodbye,[nid])
      call nb_send_text('',.true.)
      if (words(1).ne.0) call nekboost_fail(words(1),text)
      call nb_close
      if (nid.eq.0) write(6,'(2a)') 'nekboost: ',trim(text)
      nb_mode = nb_off
      lastep = 1
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_clock(clock)
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, intent(in) :: clock(5)

c     A resumed run gets the whole span again, as it does with numSteps.
      if (fintim.ne.0) fintim = fintim + max(0.,clock(1)-time)
      time = clock(1)
      dt = clock(2)
      dtlag(1:3) = clock(3:5)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_scheme(dt_factor,order,substeps)
c     A factor of 1 is the scheme of the case; any other takes OIFS.
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, intent(in) :: dt_factor
      integer, intent(in) :: order, substeps

      if (dt_factor.eq.nb_dt_factor) return
      nb_dt_factor = dt_factor
      ifchar = nb_case_oifs .or. dt_factor.ne.1
      nbdinp = merge(order,nb_case_order,dt_factor.ne.1)
      ntaubd = merge(substeps,nb_case_substeps,dt_factor.ne.1)
      dt = nb_case_dt*dt_factor
      param(12) = -dt
      dtlag = dt
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_tolerances(divergence_rate,rates)
c     The server speaks of errors in rates of change; 0 means that the
c     tolerances of the case hold.
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, intent(in) :: divergence_rate, rates(*)
      real glmin
      real, allocatable, save :: density(:)
      integer k, field

      if (rates(1).le.0) then
         if (.not.nb_tolerances_set) return
         param(21) = nb_case_tolerances(1)
         param(22) = nb_case_tolerances(2)
         tolpdf = nb_case_tolerances(3)
         restol(1:ldimt1) = nb_case_restol
         nb_tolerances_set = .false.
         return
      endif
      if (.not.allocated(density)) then
         allocate(density(nb_fields))
         do k = 1,nb_fields
            field = nb_ifield(k)
            density(k) = glmin(vtrans(1,1,1,1,field)
     $                        ,lx1*ly1*lz1*nelfld(field))
         enddo
         where (density.le.0) density = 1.
      endif
      nb_tolerances_set = .true.
      restol(nb_ifield) = rates(1:nb_fields)*density
      param(22) = restol(nb_ifield(1))
c     PnPn bounds the rate of the divergence, PnPn-2 its size.
      tolpdf = divergence_rate*merge(1.,dt,ifsplit)
      param(21) = tolpdf
      end
c-----------------------------------------------------------------------
      subroutine nekboost_clear_projection
      implicit none
      include 'SIZE'
      include 'ORTHOP'
      include 'ORTHOT'
      include 'VPROJ'
      integer nprv
      common /orthbi/ nprv(2)

      nprv = 0
      napproxp(2) = 0
      napproxt(2,:) = 0
      ivproj(2,:) = 0
      end
c-----------------------------------------------------------------------
      subroutine nekboost_adopt_state
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      integer k, s, caller_field, caller_mesh

      caller_field = ifield
      caller_mesh = imesh
c     Nek5000 solves for increments, so it would keep for ever a jump
c     between elements that rounding in the server left behind.
      do k = 1,nb_fields
         ifield = nb_ifield(k)
         s = ifield - 1
         if (s.eq.0) then
            call opdssum(vx,vy,vz)
            call opcolv(vx,vy,vz,vmult)
         else
            call dssum(t(1,1,1,1,s),lx1,ly1,lz1)
            call col2(t(1,1,1,1,s),tmult(1,1,1,1,s)
     $               ,lx1*ly1*lz1*nelfld(ifield))
         endif
      enddo
      ifield = nb_ifield(1)
      if (nb_ordered(nb_flatten)) then
         call nekboost_flatten_history
      elseif (ifchar .and. ifflow .and. istep.gt.0) then
         call nekboost_rebuild_convection
      endif
      ifield = caller_field
      imesh = caller_mesh
      end
c-----------------------------------------------------------------------
      subroutine nekboost_flatten_history
c     Gives the scheme the past of a flow that has always been so.
      use nekboost_run
      implicit none
      include 'SIZE'
      include 'TOTAL'
      integer k, s, lag

      do lag = 1,2
         call opcopy(vxlag(1,1,1,1,lag),vylag(1,1,1,1,lag)
     $              ,vzlag(1,1,1,1,lag),vx,vy,vz)
      enddo
      call copy(prlag,pr,lx2*ly2*lz2*nelv)
      call nekboost_rebuild_convection
      nbd = min(nbd,nbdinp)
      do k = 1,nb_fields
         ifield = nb_ifield(k)
         s = ifield - 1
         imesh = merge(2,1,iftmsh(ifield))
         do lag = 1,2
            if (s.eq.0) call makef
            if (s.eq.0) cycle
            call copy(tlag(1,1,1,1,min(lag,lorder-1),s),t(1,1,1,1,s)
     $               ,lx1*ly1*lz1*nelt)
            call makeq
         enddo
      enddo
      end
c-----------------------------------------------------------------------
      subroutine nekboost_rebuild_convection
c     OIFS keeps past velocities on the dealiasing grid as well.
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real ct_vx, now
      common /cchar/ ct_vx(0:lorder+1)
      integer lag

      now = time
      ct_vx(0) = 0
      do lag = 2,1,-1
         time = now - sum(dtlag(1:lag))
         call swap_with_lag
         call setup_convect(2)
         call swap_with_lag
      enddo
      time = now

      contains

      subroutine swap_with_lag
      call swap(vx,vxlag(1,1,1,1,lag))
      call swap(vy,vylag(1,1,1,1,lag))
      if (if3d) call swap(vz,vzlag(1,1,1,1,lag))
      end subroutine

      subroutine swap(first,second)
      real, intent(inout) :: first(*), second(*)
      real kept
      integer i
      do i = 1,lx1*ly1*lz1*nelv
         kept = first(i)
         first(i) = second(i)
         second(i) = kept
      enddo
      end subroutine

      end
c-----------------------------------------------------------------------
      subroutine nekboost_write_field(prefix)
c     One 64-bit file with everything, in the working directory. The
c     server checks it and gives it its name.
      implicit none
      include 'SIZE'
      include 'TOTAL'
      character(3), intent(in) :: prefix
      logical switches(6), scalars(ldimt1)
      character(132) folder
      real formats(63:66)
      integer k, request

      switches = [ifxyo,ifvo,ifpo,ifto,ifreguo,if_full_pres]
      scalars = ifpsco
      formats = param(63:66)
      folder = path
      request = ioinfodmp

      ifxyo = .true.
      ifvo = .true.
      ifpo = ifflow
      ifto = ifto .or. ifheat
      ifreguo = .false.
      if_full_pres = .false.
      do k = 1,npscal
         ifpsco(k) = .true.
      enddo
      param(63) = 1
      param(65) = 1
      param(66) = 6
      path = './'
      ioinfodmp = 0
      call nekboost_write_all_elements(prefix)

      ifxyo = switches(1)
      ifvo = switches(2)
      ifpo = switches(3)
      ifto = switches(4)
      ifreguo = switches(5)
      if_full_pres = switches(6)
      ifpsco = scalars
      param(63:66) = formats
      path = folder
      ioinfodmp = request
      call io_init
      end
c-----------------------------------------------------------------------
      subroutine nekboost_write_all_elements(prefix)
c     Releases after v19.0 can mask elements out of their output. The
c     block is declared here because v19.0 does not have it.
      implicit none
      include 'SIZE'
      character(3), intent(in) :: prefix
      integer, allocatable :: kept(:)
      integer out_mask
      common /cbout_mask/ out_mask(lelt)

      kept = out_mask
      out_mask = 1
      call io_init
      call prepost(.true.,prefix)
      out_mask = kept
      end
c-----------------------------------------------------------------------
