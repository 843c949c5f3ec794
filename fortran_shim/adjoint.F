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
c     The linear solver steps vxp about the fields that are loaded now.
      include 'ADJOINT'

      if (nb_in_adjoint) return
      nb_in_adjoint = .true.
      nb_own_oifs = ifchar
      nb_own_filter = filterType
      ifpert = .true.
      ifadj = .true.
      ifbase = .false.
      npert = 1
c     With OIFS it would drop the advection, and the explicit filter
c     would act on the base flow and not on the perturbation.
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
      npert = 0
      ifchar = nb_own_oifs
      filterType = nb_own_filter
      end
c-----------------------------------------------------------------------
      subroutine nekboost_finish_adjoint_step
c     The filter of the case, on the perturbation alone.
      real, allocatable :: u(:,:,:,:), v(:,:,:,:), w(:,:,:,:)
      real, allocatable :: heat(:,:,:,:)

      if (nb_own_filter.ne.1) return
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
