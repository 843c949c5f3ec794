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
      include 'ADJOINT'
      real, allocatable, dimension(:,:) :: rest, rise, factors
      real, allocatable :: pressure(:), outflow(:,:,:,:), heat(:,:,:,:)
      real tolerance, scale
      integer caller_field, caller_mesh, n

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
      n = lx1*ly1*lz1*nelv
      outflow = nekboost_outflow()
      factors(1:n,2) = factors(1:n,2)
     $               + pack(outflow*vtrans(:,:,:,1:nelv,1),.true.)
c     Its own term for an outflow lacks the density, and v19.0 has none.
      ifadj = .false.
      call cresvipp(rest(1,1),rest(1,2),rest(1,3)
     $             ,factors(1,1),factors(1,2))
      ifadj = .true.
c     The stress formulation's solver returns at once from a residual
c     below the square of its tolerance, so that must be below one.
      tolerance = restol(1)
      scale = merge(max(1.,1.e9*tolerance),1.,ifstrs)
      restol(1) = tolerance/scale
      rest(1:n,1:ldim) = rest(1:n,1:ldim)/scale
      call ophinv(rise(1,1),rise(1,2),rise(1,3)
     $           ,rest(1,1),rest(1,2),rest(1,3)
     $           ,factors(1,1),factors(1,2),tolhv,nmxv)
      restol(1) = tolerance
      rise(1:n,1:ldim) = rise(1:n,1:ldim)*scale
      call opadd2(vxp,vyp,vzp,rise(1,1),rise(1,2),rise(1,3))
      call extrapprp(pressure)
      call lagpresp
      call copy(prp,pressure,lx2*ly2*lz2*nelv)
      call incomprn(vxp,vyp,vzp,prp)
      jp = 0
      if (ifheat) then
c        Only the heat capacity reaches the diagonal in every version.
         heat = vtrans(:,:,:,1:nelv,2)
         vtrans(:,:,:,1:nelv,2) = heat*(1 + outflow*dt/bd(1))
         call heatp(2)
         vtrans(:,:,:,1:nelv,2) = heat
      endif
      if (nb_own_filter.eq.1) call nekboost_filter_adjoint
      npert = 0
      ifield = caller_field
      imesh = caller_mesh
      end
c-----------------------------------------------------------------------
      function nekboost_outflow() result(rate)
c     What leaves the domain at each point, over that point's volume.
c     The adjoint of advection has this term on an outflow.
      real, allocatable :: rate(:,:,:,:)
      integer e, f, a, i, j, k, i1, i2, j1, j2, k1, k2

      allocate(rate(lx1,ly1,lz1,nelv))
      rate = 0.
      do e = 1,nelv
      do f = 1,2*ldim
         if (any(cbc(f,e,1).eq.['O  ','o  ','ON ','on '])) then
            call facind(i1,i2,j1,j2,k1,k2,lx1,ly1,lz1,f)
            a = 0
            do k = k1,k2
            do j = j1,j2
            do i = i1,i2
               a = a + 1
               rate(i,j,k,e) = rate(i,j,k,e)
     $            + area(a,1,f,e)/bm1(i,j,k,e)
     $            * (unx(a,1,f,e)*vx(i,j,k,e) + uny(a,1,f,e)*vy(i,j,k,e)
     $            + merge(unz(a,1,f,e)*vz(i,j,k,e),0.,if3d))
            enddo
            enddo
            enddo
         endif
      enddo
      enddo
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
