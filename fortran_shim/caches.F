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
