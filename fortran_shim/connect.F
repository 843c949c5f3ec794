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
