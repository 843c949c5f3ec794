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
