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
