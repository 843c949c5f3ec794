      subroutine nekboost_set_clock(clock)
      real, intent(in) :: clock(5)

c     A resumed run gets the whole span again, as it does with numSteps.
      if (fintim.ne.0) fintim = fintim + max(0.,clock(1)-time)
      time = clock(1)
      call nekboost_set_dt(clock(2))
      dtlag(1:3) = clock(3:5)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_dt(wanted)
c     A variable step changes by at most a fifth of the last one, which
c     only setdt knows. So setdt is led there, call by call.
      real, intent(in) :: wanted
      real kept(3)
      integer attempt

      if (wanted.le.0) return
      kept = [dtinit,ctarg,fintim]
      dtinit = wanted
      ctarg = 1.e30
      fintim = 0.
      do attempt = 1,merge(0,1000,nb_fixed_dt .or. istep.eq.0)
         dt = wanted
         call setdt
         if (dt.eq.wanted) exit
      enddo
      dt = wanted
      dtinit = kept(1)
      ctarg = kept(2)
      fintim = kept(3)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_set_tolerances(divergence_rate,rates)
c     The server speaks of errors in rates of change; 0 means that the
c     tolerances of the case hold.
      real, intent(in) :: divergence_rate, rates(*)
      real glmin, factor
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
      factor = nekboost_unit_flow_factor()
      if (factor.lt.1) restol(1) = max(factor*restol(1),1.e-14)
      param(22) = restol(nb_ifield(1))
c     PnPn bounds the rate of the divergence, PnPn-2 its size.
      tolpdf = divergence_rate*merge(factor,dt,ifsplit)
      param(21) = tolpdf
c     The linear solver does not read tolpdf.
      if (nb_in_adjoint) tolps = tolpdf
      end
c-----------------------------------------------------------------------
      subroutine nekboost_lift_limits
      nsteps = huge(nsteps) - 1
      fintim = 0.
      end
