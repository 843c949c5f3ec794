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
            if (nb_ordered(nb_about_state)) then
               call nekboost_allocate_core(nb_asked)
               call nekboost_move_core(nb_asked,nb_receive)
            endif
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
