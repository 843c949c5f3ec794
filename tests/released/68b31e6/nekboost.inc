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
c-----------------------------------------------------------------------
      module nekboost_link
c     The socket of this rank, and the frames that cross it.
      use nekboost_zmq
      implicit none
      private
      public nb_setting, nb_choose_endpoint, zmq_load, nb_open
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
      module nekboost_shim
      use nekboost_link
      implicit none
      private
      public nekboost_take_turn
      include 'SIZE'
      include 'TOTAL'
      real*8, external :: dnekclock
      integer, external :: iglmax
c-----------------------------------------------------------------------
c     What the shim remembers from one time step to the next.
      integer, parameter :: nb_new = 0, nb_coupled = 1, nb_off = 2
      integer, parameter :: nb_describe = 1, nb_send = 2, nb_receive = 3
c     Flags of an order.
      integer, parameter :: nb_load = 1, nb_return_state = 2
     $ , nb_write = 4, nb_set_clock = 8, nb_clear_projection = 16
     $ , nb_flatten = 32, nb_renew = 64, nb_endless = 128
     $ , nb_stokes = 256, nb_set = 512, nb_adjoint = 1024
     $ , nb_as_scalar = 2048
c     Flags of a report.
      integer, parameter :: nb_has_state = 1, nb_last_step = 2
     $ , nb_not_finite = 4, nb_too_fast = 8
c     Exit codes, as in the table of outcomes.
      integer, parameter :: nb_exit_input = 2
     $ , nb_exit_server_lost = 16, nb_exit_no_server = 17
     $ , nb_exit_stale = 18

      integer :: nb_mode = nb_new
      integer :: nb_flags = 0
      integer nb_istep, nb_sequence, nb_steps, nb_done
      integer nb_fields, nb_work(2), nb_counts(2)
      integer, allocatable :: nb_ifield(:)
      real, allocatable :: nb_records(:,:)
      real nb_cfl, nb_cfl_limit, nb_left
      real :: nb_solver_seconds = 0., nb_coupling_seconds = 0.
      character(:), allocatable :: nb_json

c     The settings of the case, for when the server hands them back.
      real nb_case_dtinit
      real nb_case_dt, nb_case_cfl, nb_case_tolerances(3)
      real, allocatable :: nb_case_restol(:)
      logical nb_fixed_dt
      logical :: nb_tolerances_set = .false., nb_in_stokes = .false.
      logical :: nb_in_adjoint = .false.
      real nb_allowed(0:ldimt1)
c     Steps to come that may solve for the flow at unit forcing.
      integer :: nb_unit_steps = 0
      real :: nb_last_dt = 0.
      real nb_own_reals(6), nb_stokes_time
      integer nb_own_integers(2+ldimt), nb_own_filter
      logical nb_own_oifs
      contains
c-----------------------------------------------------------------------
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
c-----------------------------------------------------------------------
      subroutine nekboost_take_turn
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
         if (nb_in_adjoint) call nekboost_take_adjoint_step
         entered = dnekclock()
         nb_solver_seconds = nb_solver_seconds + entered - nb_left
         call nekboost_follow_unit_flow
         nb_work = nb_work + max(0,nekboost_counts() - nb_counts)
         if (nb_in_stokes) call nekboost_finish_stokes_step
         call nekboost_record_step(trouble)
         if (nb_done.ge.nb_steps .or. trouble.ne.0 .or. lastep.ne.0)then
            call nekboost_report(trouble)
            call nekboost_obey
         endif
      endif
      if (nb_mode.eq.nb_coupled)
     $   call nekboost_set_tolerances(nb_allowed(0),nb_allowed(1:))
      nb_istep = istep
      nb_counts = nekboost_counts()
      nb_left = dnekclock()
      nb_coupling_seconds = nb_coupling_seconds + nb_left - entered
      end
c-----------------------------------------------------------------------
      subroutine nekboost_fail(code,message)
c     Collective: Nek5000 finalises on the way out.
      integer, intent(in) :: code
      character(*), intent(in) :: message

      if (nid.eq.0) write(6,'(2a)') 'nekboost: error: ',trim(message)
      flush(6)
      call nb_close
      call nek_die(code)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_require_server(lost)
      logical, intent(in) :: lost

      if (lost) call nekboost_fail(nb_exit_server_lost,
     $   'the server is gone. See its output for the cause, and '//
     $   'start it again with --resume.')
      end
c-----------------------------------------------------------------------
      logical function nekboost_any(truth)
      logical, intent(in) :: truth
      nekboost_any = iglmax([merge(1,0,truth)],1).gt.0
      end
c-----------------------------------------------------------------------
      subroutine nekboost_connect
c     Rank 0 alone reads the environment and the file, since launchers
c     do not always pass variables on to other nodes.
      character(4096) file
      character(32) text
      logical found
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
      character(*), intent(in) :: file
      integer unit, status, length(1)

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
      character(*), intent(in) :: file
      character(32) most
      integer ranks, status

      if (index(nb_connection,'nekboost-connection ').ne.1)
     $   call nekboost_fail(nb_exit_input,trim(file)//' is not a '//
     $   'connection file. Set NEKBOOST_CONNECTION to the path that '//
     $   'nekboost serve prints.')
c     Before any rank connects: libzmq aborts when it is out of files.
      most = nb_setting('most_ranks',1)
      read(most,*,iostat=status) ranks
      if (status.eq.0 .and. np.gt.ranks) call nekboost_fail(
     $   nb_exit_input,'the server may open files for only '//
     $   trim(most)//' ranks. Raise its hard limit (ulimit -Hn), or '//
     $   'spread it over more shards with serve --sharded.')
      if (nekboost_any(.not.zmq_load(trim(nb_setting('library',1)))))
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
      integer field

      nb_ifield = pack([1],[ifflow])
      do field = 2,merge(nfield,1,ifheat)
         if (idpss(field-1).eq.0) nb_ifield = [nb_ifield,field]
      enddo
      nb_fields = size(nb_ifield)
      allocate(nb_records(3+nb_fields,1))
      nb_fixed_dt = param(12).lt.0
      nb_case_dt = abs(param(12))
      nb_case_dtinit = dtinit
      nb_case_cfl = ctarg
      nb_case_tolerances = [param(21),param(22),tolpdf]
      nb_case_restol = restol(1:ldimt1)
c     With a fixed step, ctarg only sets where Nek5000 aborts. The
c     limit of the server takes over, so that it can roll back.
      if (nb_fixed_dt) ctarg = 1.e30
      end
c-----------------------------------------------------------------------
      subroutine nekboost_say_hello
      integer, parameter :: points = lx1*ly1*lz1
      real, allocatable :: centres(:,:)
      character(64) refusal, able, label
      integer e, launch(1)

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
      call nb_put_logical('dt_free',filterType.ne.1 .and. .not.ifchar
     $   .and. .not.(ifsplit .and. ifflow))
      able = '"renew","set","adjoint"'
c     After step 0, Nek5000 has fixed the length of its loop, and no
c     longer tells whether its time step is fixed.
      if (istep.eq.0) able = trim(able)//',"endless","stokes"'
      call nb_put('capabilities','['//trim(able)//']')
      call nb_put_text('adjoint_obstacle',nekboost_adjoint_obstacle())
      call nb_put_real('heat_capacity',merge(cpfld(2,2),1.,ifheat))
      call nb_put_real('cfl_target',nb_case_cfl)
      call nb_put_real('velocity_tolerance',param(22))
      call nb_put_real('pressure_tolerance',param(21))
      call nb_put('parameters','{')
      call nb_put_real('viscosity',cpfld(1,1))
      call nb_put_real('density',cpfld(1,2))
      call nb_put_real('dt',nb_case_dt)
      call nb_put_integer('time_order',nbdinp)
      if (ifheat) call nb_put_real('conductivity',cpfld(2,1))
      call nb_put_real('flow_rate',param(55))
      do e = 1,size(uparam)
         write(label,'(a,i2.2)') 'userParam',e
         if (uparam(e).ne.0) call nb_put_real(trim(label),uparam(e))
      enddo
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
      integer, intent(in) :: action
      integer, parameter :: n1 = lx1*ly1*lz1, n2 = lx2*ly2*lz2
      character(16) name
      integer k, s, lag

      if (nb_ordered(nb_adjoint)) then
         call perturbation
         return
      endif
      if (ifflow) call vector(vx,vy,vz,'v','','field')
      do k = 1,nb_fields
         if (is_scalar(k)) call scalar(t(1,1,1,1,s),'','field')
      enddo
      if (ifflow) call move(pr,'pr','carried','',n2,.true.)
      if (nb_ordered(nb_stokes)) return
      if (ifflow) then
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

      subroutine perturbation
c     The same blocks of the linear solver, which has one scalar at most
      logical heated
      heated = is_scalar(nb_fields)
      call vector(vxp,vyp,vzp,'v','','field')
      if (heated) call scalar(tp,'','field')
      call move(prp,'pr','carried','',n2,.true.)
      call move(prlagp,'pr_lag1','lag','pr',n2,.true.)
      do lag = 1,2
         call vector(vxlagp(1,lag,1),vylagp(1,lag,1),vzlagp(1,lag,1)
     $              ,'v','_lag','lag')
      enddo
      call vector(exx1p,exy1p,exz1p,'ab','1','explicit')
      call vector(exx2p,exy2p,exz2p,'ab','2','explicit')
      if (.not.heated) return
      call scalar_lags(tlagp)
      call scalar(vgradt1p,'_ab1','explicit')
      call scalar(vgradt2p,'_ab2','explicit')
      end subroutine

      subroutine scalar_lags(lags)
c     Nek5000 uses tlagp with its indices in another order than declared
      real, intent(inout) :: lags(n1*lelt,*)
      do lag = 1,min(2,lorder-1)
         call scalar(lags(1,lag),'_lag','lag')
      enddo
      end subroutine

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
      function nekboost_counts() result(counts)
c     Helmholtz and pressure iterations: a cost that repeats exactly.
      include 'CTIMER'
      integer counts(2)
      counts = [naxhm,ncrsl]
      end
c-----------------------------------------------------------------------
      subroutine nekboost_report(trouble)
      integer, intent(in) :: trouble
      integer flags

      flags = trouble
      if (lastep.ne.0) flags = flags + nb_last_step
      if (nb_ordered(nb_return_state) .and. trouble.eq.0)
     $   flags = flags + nb_has_state
      call nb_send_header(nb_report,[nid,nb_sequence,flags,nb_done
     $                              ,nb_work])
      call nb_send_reals([time,dt,dtlag(1:3),nb_cfl,nb_solver_seconds
     $                   ,nb_coupling_seconds],8)
      call nb_send_reals(nb_records,(3+nb_fields)*nb_done)
      if (iand(flags,nb_has_state).ne.0) call nekboost_blocks(nb_send)
      call nb_send_text('',.true.)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_obey
c     Carries out orders until one needs time steps, or ends the run.
      real values(10+ldimt1), new_value(1)
      character(16) name
      character(2048) text
      integer kind, words(12), trouble

      do
         call nb_receive_header(kind,words)
         nb_flags = 0
         if (kind.eq.nb_order) then
            nb_flags = words(2)
            call nb_receive_values(values,9+nb_fields)
            if (nb_ordered(nb_set)) call nb_receive_text(name)
            if (nb_ordered(nb_set)) call nb_receive_values(new_value,1)
            if (nb_ordered(nb_load)) call nekboost_blocks(nb_receive)
         endif
         call nb_receive_text(text)
         call nekboost_require_server(nekboost_any(nb_broken))
         if (kind.ne.nb_order) exit

         nb_sequence = words(1)
         nb_steps = words(3)
         nb_done = 0
         nb_work = 0
         nb_cfl_limit = values(7)
         if (size(nb_records,2).lt.nb_steps) then
            deallocate(nb_records)
            allocate(nb_records(3+nb_fields,nb_steps))
         endif
         if (nb_ordered(nb_endless)) call nekboost_lift_limits
         if (.not.nb_ordered(nb_stokes)) call nekboost_leave_stokes
         if (.not.nb_ordered(nb_adjoint)) call nekboost_leave_adjoint
         if (nb_ordered(nb_set))
     $      call nekboost_set_parameter(name,new_value(1))
         if (nb_ordered(nb_set_clock)) call nekboost_set_clock(values)
         if (nb_ordered(nb_stokes)) call nekboost_enter_stokes
         if (nb_ordered(nb_adjoint)) call nekboost_enter_adjoint
         if (nb_ordered(nb_set_clock) .and. .not.nb_in_stokes)
     $      call nekboost_drop_unit_flow
         nb_allowed(0:nb_fields) = values(9:9+nb_fields)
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
         if (nb_ordered(nb_renew)) call nekboost_renew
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

      logical function nb_ordered(flag)
      integer, intent(in) :: flag
      nb_ordered = iand(nb_flags,flag).ne.0
      end function
c-----------------------------------------------------------------------
      subroutine nekboost_set_clock(clock)
      real, intent(in) :: clock(5)

c     A resumed run gets the whole span again, as it does with numSteps.
      if (fintim.ne.0) fintim = fintim + max(0.,clock(1)-time)
      time = clock(1)
      call nekboost_set_dt(clock(2))
      dtlag(1:3) = clock(3:5)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_dt(wanted)
c     A variable step changes by at most a fifth of the last one, which
c     only setdt knows. So setdt is led there, call by call.
      real, intent(in) :: wanted
      real kept(3)
      integer attempt

      if (wanted.le.0) return
      kept = [dtinit,ctarg,fintim]
      dtinit = wanted
      ctarg = 1.e30
      fintim = 0.
      do attempt = 1,merge(0,1000,nb_fixed_dt .or. istep.eq.0)
         dt = wanted
         call setdt
         if (dt.eq.wanted) exit
      enddo
      dt = wanted
      dtinit = kept(1)
      ctarg = kept(2)
      fintim = kept(3)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_tolerances(divergence_rate,rates)
c     The server speaks of errors in rates of change; 0 means that the
c     tolerances of the case hold.
      real, intent(in) :: divergence_rate, rates(*)
      real glmin, factor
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
      factor = nekboost_unit_flow_factor()
      if (factor.lt.1) restol(1) = max(factor*restol(1),1.e-14)
      param(22) = restol(nb_ifield(1))
c     PnPn bounds the rate of the divergence, PnPn-2 its size.
      tolpdf = divergence_rate*merge(factor,dt,ifsplit)
      param(21) = tolpdf
c     The linear solver does not read tolpdf.
      if (nb_in_adjoint) tolps = tolpdf
      end
c-----------------------------------------------------------------------
      subroutine nekboost_lift_limits
      nsteps = huge(nsteps) - 1
      fintim = 0.
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_parameter(name,value)
c     Nek5000 fills its property arrays from cpfld at every step. Cases
c     read the copies in param.
      character(*), intent(in) :: name
      real, intent(in) :: value
      integer slot

      if (name.eq.'viscosity') then
         cpfld(1,1) = value
         param(2) = value
      elseif (name.eq.'conductivity') then
         cpfld(2,1) = value
         param(8) = value
      elseif (name.eq.'dt') then
         if (nb_fixed_dt)
     $      param(12) = -merge(value,nb_case_dt,value.gt.0)
         dtinit = merge(value,nb_case_dtinit,value.gt.0)
      elseif (name(1:9).eq.'userParam') then
         read(name(10:11),*) slot
         uparam(slot) = value
      endif
      end
c-----------------------------------------------------------------------
      subroutine nekboost_enter_stokes
c     One implicit-explicit Euler step of any length, on the clock's dt.
c     It takes none of the case's time, so it ends and writes nothing.
      if (.not.nb_in_stokes) then
         nb_own_reals = [param(12),param(27),dtinit,ctarg,fintim,timeio]
         nb_own_integers = [nbdinp,nmxv,nmxt]
         nb_own_oifs = ifchar
         nb_in_stokes = .true.
      endif
      nb_stokes_time = time
      if (nb_fixed_dt) param(12) = -dt
c     Negative, it also limits the order of the extrapolation.
      param(27) = -1
      nbdinp = 1
      ifchar = .false.
      dtinit = dt
      ctarg = 1.e30
      fintim = 0.
      if (timeio.gt.0) timeio = 1.e30
      nmxv = max(nmxv,900)
      nmxt = max(nmxt,900)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_leave_stokes
      if (.not.nb_in_stokes) return
      nb_in_stokes = .false.
      param(12) = nb_own_reals(1)
      param(27) = nb_own_reals(2)
      dtinit = nb_own_reals(3)
      ctarg = nb_own_reals(4)
      fintim = nb_own_reals(5)
      timeio = nb_own_reals(6)
      nbdinp = nb_own_integers(1)
      nmxv = nb_own_integers(2)
      nmxt = nb_own_integers(3:)
      ifchar = nb_own_oifs
      end
c-----------------------------------------------------------------------
      subroutine nekboost_finish_stokes_step
c     The rotational correction takes the viscous part of the divergence
c     off the pressure. It vanishes at a steady state; without it, fine
c     pressure modes hardly move. prlag holds the loaded pressure.
      real, allocatable :: rise(:,:,:,:), defect(:,:,:,:), ease(:,:,:,:)
      real viscosity(lx2,ly2,lz2)
      integer e, caller_field

      time = nb_stokes_time
      if (ifsplit .or. .not.ifflow) return
      caller_field = ifield
      ifield = 1
      allocate(rise(lx2,ly2,lz2,nelv),defect(lx2,ly2,lz2,nelv))
      call sub3(rise,pr,prlag,size(rise))
      ease = dt/vtrans(:,:,:,1:nelv,1)
      call cdabdtp(defect,rise,ease,ease,ease,1)
      do e = 1,nelv
         call map12(viscosity,vdiff(1,1,1,e,1),e)
         pr(:,:,:,e) = pr(:,:,:,e) + merge(2,1,ifstrs)*viscosity
     $                              *defect(:,:,:,e)*bm2inv(:,:,:,e)
      enddo
      call ortho(pr)
      ifield = caller_field
      end
c-----------------------------------------------------------------------
      function nekboost_adjoint_obstacle() result(obstacle)
c     Why the linear solver would give a wrong adjoint; blank if not.
      character(12) obstacle

      obstacle = ' '
      if (lpelt.lt.lelt) obstacle = 'size'
      if (nfield.gt.2) obstacle = 'scalars'
      if (ifaxis) obstacle = 'axisymmetric'
      if (ifsplit) obstacle = 'pnpn'
      if (.not.ifflow) obstacle = 'no_flow'
      end
c-----------------------------------------------------------------------
      subroutine nekboost_enter_adjoint
c     Freezes the fields that are loaded now. With no perturbation to
c     its knowledge, a step of Nek5000 then only moves the clock.
      include 'ADJOINT'

      if (nb_in_adjoint) return
      nb_in_adjoint = .true.
      nb_own_oifs = ifchar
      nb_own_filter = filterType
      ifpert = .true.
      ifadj = .true.
      ifbase = .false.
      npert = 0
c     With OIFS the linear solver would drop the advection. The explicit
c     filter would act on the base flow, and not on the perturbation.
      ifchar = .false.
      if (filterType.eq.1) filterType = 0
      if (ifheat) call gradm1(dTdx,dTdy,dTdz,t)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_leave_adjoint
      include 'ADJOINT'

      if (.not.nb_in_adjoint) return
      nb_in_adjoint = .false.
      ifpert = .false.
      ifadj = .false.
      ifbase = .true.
      ifchar = nb_own_oifs
      filterType = nb_own_filter
      end
c-----------------------------------------------------------------------
      subroutine nekboost_take_adjoint_step
c     The step of the linear solver, but with the pressure solve of the
c     nonlinear one: only that projects, which saves most iterations.
      real, allocatable, dimension(:,:) :: rest, rise, factors
      real, allocatable :: pressure(:)
      integer caller_field, caller_mesh

      caller_field = ifield
      caller_mesh = imesh
      allocate(rest(size(vx),3),rise(size(vx),3),factors(size(vx),2))
      allocate(pressure(size(pr)))
      npert = 1
      call fluidp(1)
      if (ifheat) call heatp(1)
      jp = 1
      ifield = 1
      imesh = 1
      call sethlm(factors(1,1),factors(1,2),-1)
      call cresvipp(rest(1,1),rest(1,2),rest(1,3)
     $             ,factors(1,1),factors(1,2))
      call ophinv(rise(1,1),rise(1,2),rise(1,3)
     $           ,rest(1,1),rest(1,2),rest(1,3)
     $           ,factors(1,1),factors(1,2),tolhv,nmxv)
      call opadd2(vxp,vyp,vzp,rise(1,1),rise(1,2),rise(1,3))
      call extrapprp(pressure)
      call lagpresp
      call copy(prp,pressure,lx2*ly2*lz2*nelv)
      call incomprn(vxp,vyp,vzp,prp)
      jp = 0
      if (ifheat) call heatp(2)
      if (nb_own_filter.eq.1) call nekboost_filter_adjoint
      npert = 0
      ifield = caller_field
      imesh = caller_mesh
      end
c-----------------------------------------------------------------------
      subroutine nekboost_filter_adjoint
      real, allocatable, dimension(:,:,:,:) :: u, v, w, heat

      u = vx
      v = vy
      w = vz
      heat = t(:,:,:,:,1)
      ifbase = .true.
      call q_filter(param(103))
      ifbase = .false.
      vx = u
      vy = v
      vz = w
      t(:,:,:,:,1) = heat
      end
c-----------------------------------------------------------------------
      subroutine nekboost_clear_projection
      include 'ORTHOP'
      include 'ORTHOT'
      include 'VPROJ'
      integer nprv, napproxstrs
      common /orthbi/ nprv(2)
      common /srthoi/ napproxstrs(2)
      real guess
      common /orthox/ guess(lx2*ly2*lz2*lelv,2)

c     Nek5000 adds its last guess to the pressure even with no space.
      guess = 0.
      nprv = 0
      napproxp(2) = 0
      napproxt(2,:) = 0
      napproxstrs(2) = 0
      ivproj(2,:) = 0
      end
c-----------------------------------------------------------------------
      subroutine nekboost_drop_unit_flow
c     A fixed flow rate rests on a flow at unit forcing, which vol_flow
c     solves again only when the properties or the step have changed.
c     A new step changes the scheme's weights for three steps.
      integer, parameter :: n1 = lx1*ly1*lz1*lelv, n2 = lx2*ly2*lz2*lelv
      real unit_flow, unit_pressure, properties
      common /cvflow_a/ unit_flow(n1,3), unit_pressure(n2)
     $                , properties(n1,2)

      properties(1,1) = -1.
      nb_unit_steps = merge(1,3,nb_in_stokes)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_follow_unit_flow
c     After a step. One that changed unannounced solved it too loosely.
      if (nb_unit_steps.eq.0 .and. dt.ne.nb_last_dt) then
         call nekboost_drop_unit_flow
      else
         nb_unit_steps = max(0,nb_unit_steps-1)
      endif
      nb_last_dt = dt
      end
c-----------------------------------------------------------------------
      real function nekboost_unit_flow_factor() result(factor)
c     On the next step's tolerances: the errors of that flow count as
c     many times as the forcing is above one.
      real others, forcing
      common /cvflow_r/ others(4), forcing(3)

      factor = 1.
      if (param(55).ne.0 .and. nb_unit_steps.gt.0)
     $   factor = 1/max(1.,maxval(abs(forcing)))
      if (.not.factor.gt.0) factor = 1.
      end
c-----------------------------------------------------------------------
      subroutine nekboost_renew
c     Drops what a restart from these fields would not have.
      real per_time, wanted

      call nekboost_drop_unit_flow
c     A variable step stays wherever it enters a band about its target,
c     and many steady states depend on it. A restart aims at the target.
      if (nb_fixed_dt .or. nb_in_stokes .or. istep.eq.0) return
      call compute_cfl(per_time,vx,vy,vz,1.)
      wanted = nb_case_dtinit
      if (per_time.gt.0 .and. (wanted.le.0 .or.
     $    wanted*per_time.gt.1.2*nb_case_cfl))
     $   wanted = nb_case_cfl/per_time
      call nekboost_set_dt(wanted)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_adopt_state
      integer k, s, caller_field, caller_mesh

      caller_field = ifield
      caller_mesh = imesh
      do k = 1,nb_fields
         ifield = nb_ifield(k)
         s = ifield - 1
         if (nb_in_adjoint) then
            call nekboost_join_elements(vxp,vyp,vzp,tp)
         else
            call nekboost_join_elements(vx,vy,vz,t(1,1,1,1,max(s,1)))
         endif
      enddo
      ifield = nb_ifield(1)
      if (nb_in_stokes) then
         call copy(prlag,pr,lx2*ly2*lz2*nelv)
      elseif (nb_ordered(nb_flatten)) then
         call nekboost_flatten_history
      elseif (ifchar .and. ifflow .and. istep.gt.0) then
         call nekboost_rebuild_convection
      endif
      ifield = caller_field
      imesh = caller_mesh
      end
c-----------------------------------------------------------------------
      subroutine nekboost_join_elements(u,v,w,scalar)
c     Nek5000 solves for increments, so it would keep for ever a jump
c     between elements that rounding in the server left behind.
      real, intent(inout) :: u(*), v(*), w(*), scalar(*)

      if (ifield.eq.1) then
         call opdssum(u,v,w)
         call opcolv(u,v,w,vmult)
      else
         call dssum(scalar,lx1,ly1,lz1)
         call col2(scalar,tmult(1,1,1,1,ifield-1)
     $            ,lx1*ly1*lz1*nelfld(ifield))
      endif
      end
c-----------------------------------------------------------------------
      subroutine nekboost_flatten_history
c     Gives the scheme the past of a flow that has always been so.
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
      real ct_vx, now
      common /cchar/ ct_vx(0:lorder+1)
      real, allocatable :: u(:,:,:,:), v(:,:,:,:), w(:,:,:,:)
      integer lag

      now = time
      u = vx
      v = vy
      w = vz
      ct_vx(0) = 0
      do lag = 2,1,-1
         time = now - sum(dtlag(1:lag))
         call opcopy(vx,vy,vz,vxlag(1,1,1,1,lag),vylag(1,1,1,1,lag)
     $              ,vzlag(1,1,1,1,lag))
         call setup_convect(2)
      enddo
      call opcopy(vx,vy,vz,u,v,w)
      time = now
      end
c-----------------------------------------------------------------------
      subroutine nekboost_write_field(prefix)
c     One 64-bit file with everything, in the working directory. The
c     server checks it and gives it its name.
      character(3), intent(in) :: prefix
      logical switches(6), scalars(ldimt1)
      character(132) folder
      real formats(63:66)
      integer, allocatable :: mask(:)
      real, allocatable :: heat(:,:,:,:)
      integer k, request, out_mask
c     Masks elements out of the output. v19.0 does not declare it.
      common /cbout_mask/ out_mask(lelt)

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
      if (nb_ordered(nb_as_scalar)) then
         heat = t(:,:,:,:,1)
         t(:,:,:,:,1) = 0.
         t(:,:,:,1:nelv,1) = vx(:,:,:,1:nelv)
         ifvo = .false.
         ifpo = .false.
         ifto = .true.
         ifpsco = .false.
      endif
      param(63) = 1
      param(65) = 1
      param(66) = 6
      path = './'
      ioinfodmp = 0
      mask = out_mask
      out_mask = 1
      call io_init
      call prepost(.true.,prefix)

      if (allocated(heat)) t(:,:,:,:,1) = heat
      out_mask = mask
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
      end module

      subroutine nekboost_step
c     Call on every rank, at every time step.
      use nekboost_shim
      call nekboost_take_turn
      end
