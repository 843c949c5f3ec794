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
