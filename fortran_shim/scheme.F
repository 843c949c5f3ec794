      subroutine nekboost_set_clock(clock)
      real, intent(in) :: clock(5)

c     A resumed run gets the whole span again, as it does with numSteps.
      if (fintim.ne.0) fintim = fintim + max(0.,clock(1)-time)
      time = clock(1)
      dt = clock(2)
      dtlag(1:3) = clock(3:5)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_scheme(dt_factor,order,substeps)
c     A factor of 1 is the scheme of the case; any other takes OIFS.
      real, intent(in) :: dt_factor
      integer, intent(in) :: order, substeps

      if (dt_factor.eq.nb_dt_factor) return
      nb_dt_factor = dt_factor
      ifchar = nb_case_oifs .or. dt_factor.ne.1
      nbdinp = merge(order,nb_case_order,dt_factor.ne.1)
      ntaubd = merge(substeps,nb_case_substeps,dt_factor.ne.1)
      dt = nb_case_dt*dt_factor
      param(12) = -dt
      dtlag = dt
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_tolerances(divergence_rate,rates)
c     The server speaks of errors in rates of change; 0 means that the
c     tolerances of the case hold.
      real, intent(in) :: divergence_rate, rates(*)
      real glmin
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
      param(22) = restol(nb_ifield(1))
c     PnPn bounds the rate of the divergence, PnPn-2 its size.
      tolpdf = divergence_rate*merge(1.,dt,ifsplit)
      param(21) = tolpdf
      end
c-----------------------------------------------------------------------
      subroutine nekboost_clear_projection
      include 'ORTHOP'
      include 'ORTHOT'
      include 'VPROJ'
      integer nprv
      common /orthbi/ nprv(2)

      nprv = 0
      napproxp(2) = 0
      napproxt(2,:) = 0
      ivproj(2,:) = 0
      end
