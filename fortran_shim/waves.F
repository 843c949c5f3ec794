      logical function nekboost_has_tractions() result(has)
c     Those of userbc, which may follow the flow, as on a slip wall.
      has = nekboost_any(any(cbc(1:2*ldim,1:nelv,1)(1:1).eq.'s'))
      end
c-----------------------------------------------------------------------
      subroutine nekboost_send_wave_terms(increments)
c     What the columns do not tell about a disturbance that varies
c     across the plane. The operators are Nek5000's own.
      real, intent(in) :: increments(*)
      real, allocatable :: core(:,:)
      integer i

c     It sets the properties and the advecting field of this state.
      call nekboost_allocate_core(core)
      call nekboost_field_terms(core)
      call nekboost_send_wave_points(core)
      do i = 1,lx1*ly1*lz1
         call nekboost_send_wave_columns(core,i)
      enddo
      call nekboost_send_source_slopes(increments)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_send_wave_points(core)
c     The third velocity's mask, the radius, and the advected mass.
      real, contiguous, intent(out) :: core(:,:)
      character(3), parameter :: fixed(7) =
     $   ['W  ','v  ','V  ','vl ','VL ','ON ','on ']
      real, allocatable :: radius(:,:,:,:)
      integer b, e, f

      core = 1.
      do e = 1,nelv
      do f = 1,2*ldim
         if (any(cbc(f,e,1).eq.fixed))
     $      call facev(core(1,1),e,f,0.,lx1,ly1,lz1)
      enddo
      enddo
      call nekboost_select(1)
      call dsop(core(1,1),'m  ',lx1,ly1,lz1)
      if (ifaxis) then
         radius = ym1(:,:,:,1:nelt)
         do e = 1,nelt
            if (ifrzer(e)) radius(:,1,:,e) = 0.
         enddo
         do b = 2,nb_field_blocks
            call copy(core(1,b),radius,nb_count(b))
         enddo
      endif
      call nekboost_move_core(core,nb_send)

      core = 0.
      do b = 1,nb_field_blocks
         call nekboost_select(b)
         if (merge(ifnav,ifadvc(ifield),ifield.eq.1)) call col3(
     $      core(1,b),bm1,vtrans(1,1,1,1,ifield),lx1*ly1*lz1*nelv)
      enddo
      call nekboost_move_core(core,nb_send)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_send_wave_columns(core,point)
c     What each operator makes of a one at this point of every element.
      real, contiguous, intent(out) :: core(:,:)
      integer, intent(in) :: point
      integer, parameter :: n1 = lx1*ly1*lz1, n2 = lx2*ly2*lz2
      real, allocatable, dimension(:) :: unit, none, one, other
      integer b, e, n, last

      allocate(unit(n1*(nelt+1)))
      unit = 0.
      none = unit
      one = unit
      other = unit
      unit(point::n1) = 1.
      core = 0.
      call transport

c     Diffusion across the plane, at a wavenumber of one.
      do b = 2,nb_field_blocks
         call nekboost_select(b)
         n = nb_count(b)
         if (ifaxis) then
            call axhelm(one,unit,vdiff(1,1,1,1,ifield),none,imesh,2)
            call axhelm(other,unit,vdiff(1,1,1,1,ifield),none,imesh,1)
            core(1:n,b) = one(1:n) - other(1:n)
         else
            call col3(core(1,b),bm1,vdiff(1,1,1,1,ifield),n)
            call col2(core(1,b),unit,n)
         endif
      enddo

c     The weights with which continuity sees it.
      last = size(nb_count)
      do e = 1,nelv
         call map12(core(1+n2*(e-1),last),unit,e)
      enddo
      call col2(core(1,last),bm2,nb_count(last))
      if (ifaxis) call invcol2(core(1,last),ym2,nb_count(last))
      call nekboost_move_core(core,nb_send)

      core = 0.
      call gradm1(one,other,none,unit)
      core(1:nb_count(1),1) = one(1:nb_count(1))
      core(1:nb_count(1),2) = other(1:nb_count(1))
      call nekboost_move_core(core,nb_send)

      contains

      subroutine transport
c     Of a velocity that does not itself advect.
      real, allocatable :: kept(:,:,:,:)

      call nekboost_select(1)
      n = nb_count(1)
      if (filterType.eq.2) then
         kept = vx(:,:,:,1:nelv)
         call copy(vx,unit,n)
         call copy(bfx,none,n)
         call make_hpf
         call copy(core(1,1),bfx,n)
         vx(:,:,:,1:nelv) = kept
      endif
      if (ifnav) call convop(one,unit)
      call col2(one,bm1,n)
      core(1:n,1) = core(1:n,1) - one(1:n)
      call col2(core(1,1),vtrans,n)
      call axhelm(one,unit,vdiff,none,1,1)
      core(1:n,1) = core(1:n,1) - one(1:n)
      end subroutine

      end
c-----------------------------------------------------------------------
      subroutine nekboost_send_source_slopes(increments)
c     How userf and userq change when one block does, at all points.
      real, intent(in) :: increments(*)
      real, allocatable, dimension(:,:) :: moved, ahead, behind
      real increment
      integer b

      call nekboost_allocate_core(ahead)
      call nekboost_allocate_core(behind)
      do b = 1,nb_field_blocks
         increment = increments(nb_field_of(b))
         call sources(ahead,increment)
         call sources(behind,-increment)
         ahead = (ahead - behind)/(2*increment)
         call nekboost_move_core(ahead,nb_send)
      enddo

      contains

      subroutine sources(terms,change)
      real, contiguous, intent(inout) :: terms(:,:)
      real, intent(in) :: change
      real, allocatable :: sink(:)
      integer k, n

      call nekboost_copy_core(moved)
      moved(:,b) = moved(:,b) + change
      call nekboost_swap_core(moved)
      call nekboost_select(1)
      call makeuf
      call opcolv(bfx,bfy,bfz,vtrans)
      call copy(terms(1,1),bfx,nb_count(1))
      call copy(terms(1,2),bfy,nb_count(1))
      allocate(sink(lx1*ly1*lz1*lelt))
      do k = nb_components+1,nb_field_blocks
         call nekboost_select(k)
         n = nb_count(k)
         sink = 0.
         call setqvol(bq(1,1,1,1,ifield-1),sink)
         call copy(terms(1,k),bq(1,1,1,1,ifield-1),n)
         call col2(sink,t(1,1,1,1,ifield-1),n)
         terms(1:n,k) = terms(1:n,k) - sink(1:n)
         call col2(terms(1,k),bm1,n)
      enddo
      call nekboost_swap_core(moved)
      end subroutine

      end
