      subroutine nekboost_enter_stokes
c     One implicit-explicit Euler step of any length, on the clock's dt.
c     It takes none of the case's time, so it ends and writes nothing.
      if (.not.nb_in_stokes) then
         nb_own_reals = [param(12),param(27),dtinit,ctarg,fintim,timeio]
         nb_own_integers = [nbdinp,nmxv,nmxt]
         nb_own_oifs = ifchar
         nb_in_stokes = .true.
      endif
      nb_stokes_time = time
      if (nb_fixed_dt) param(12) = -dt
c     Negative, it also limits the order of the extrapolation.
      param(27) = -1
      nbdinp = 1
      ifchar = .false.
      dtinit = dt
      ctarg = 1.e30
      fintim = 0.
      if (timeio.gt.0) timeio = 1.e30
      nmxv = max(nmxv,900)
      nmxt = max(nmxt,900)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_leave_stokes
      if (.not.nb_in_stokes) return
      nb_in_stokes = .false.
      param(12) = nb_own_reals(1)
      param(27) = nb_own_reals(2)
      dtinit = nb_own_reals(3)
      ctarg = nb_own_reals(4)
      fintim = nb_own_reals(5)
      timeio = nb_own_reals(6)
      nbdinp = nb_own_integers(1)
      nmxv = nb_own_integers(2)
      nmxt = nb_own_integers(3:)
      ifchar = nb_own_oifs
      end
c-----------------------------------------------------------------------
      subroutine nekboost_finish_stokes_step
c     The rotational correction takes the viscous part of the divergence
c     off the pressure. It vanishes at a steady state; without it, fine
c     pressure modes hardly move. prlag holds the loaded pressure.
      real, allocatable :: rise(:,:,:,:), defect(:,:,:,:), ease(:,:,:,:)
      real viscosity(lx2,ly2,lz2)
      integer e, caller_field

      time = nb_stokes_time
      if (ifsplit .or. .not.ifflow) return
      caller_field = ifield
      ifield = 1
      allocate(rise(lx2,ly2,lz2,nelv),defect(lx2,ly2,lz2,nelv))
      call sub3(rise,pr,prlag,size(rise))
      ease = dt/vtrans(:,:,:,1:nelv,1)
      call cdabdtp(defect,rise,ease,ease,ease,1)
      do e = 1,nelv
         call map12(viscosity,vdiff(1,1,1,e,1),e)
         pr(:,:,:,e) = pr(:,:,:,e) + merge(2,1,ifstrs)*viscosity
     $                              *defect(:,:,:,e)*bm2inv(:,:,:,e)
      enddo
      call ortho(pr)
      ifield = caller_field
      end
