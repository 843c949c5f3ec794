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
      if (nb_ordered(nb_question)) call nekboost_answer(nb_allowed(1:))
      call nb_send_text('',.true.)
      end
