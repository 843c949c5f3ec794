      subroutine nekboost_field_terms(terms)
c     Each element's own part of the steady residual of the solver's
c     fields, but for the pressure's terms. Nothing joins elements.
      real, intent(out) :: terms(:,:)
      real, allocatable, dimension(:,:), save :: work
      integer b, s, n

      if (.not.allocated(work)) allocate(work(lx1*ly1*lz1*lelt,4))
      if (ifuservp) then
c        Nek5000's own routine would end the run at a wild iterate.
         do b = max(nb_components,1),nb_field_blocks
            call nekboost_select(b)
            do s = 1,nb_count(b)/nb_points(b)
               call nekuvp(s)
            enddo
            if (.not.all(vdiff(:,:,:,1:s-1,ifield).gt.0))
     $         vdiff(:,:,:,1:s-1,ifield) = huge(1.)
         enddo
      else
         call setprop
      endif
      ifield = nb_ifield(1)
      call setup_convect(2)
      if (ifflow) call momentum
      do b = nb_components+1,nb_field_blocks
         call nekboost_select(b)
         s = ifield - 1
         n = nb_count(b)
         call transport(t(1,1,1,1,s),bq(1,1,1,1,s),bm1,work(1,1)
     $                 ,work(1,2),work(1,3))
      enddo
      if (nekboost_filter_rate().gt.0) call nekboost_add_filter(terms)

      contains

      subroutine momentum
      call nekboost_select(1)
      n = nb_count(1)
      call makeuf
      if (filterType.eq.2) call make_hpf
      if (ifnav) call advab
      call opcolv(bfx,bfy,bfz,vtrans)
      call bcneutr
      work(1:n,4) = 0.
      call ophx(work(1,1),work(1,2),work(1,3),vx,vy,vz,vdiff,work(1,4))
      call difference(1,bfx)
      call difference(2,bfy)
      if (if3d) call difference(3,bfz)
      end subroutine

      subroutine difference(component,force)
      integer, intent(in) :: component
      real, intent(in) :: force(n)
      terms(1:n,component) = force - work(1:n,component)
      end subroutine

      subroutine transport(scalar,source,mass,sink,wall,loss)
      real, intent(in) :: scalar(n), mass(n)
      real, dimension(n), intent(inout) :: source, sink, wall, loss
c     v19.0 knows no implicit sink, and ignores the second argument.
      sink = 0.
      call setqvol(source,sink)
      source = source*mass
      if (filterType.eq.2) call make_hpf
      if (ifadvc(ifield)) call convab
      call bcneusc(wall,-1)
      sink = sink + wall
c     Swirl diffuses as the radial velocity does.
      call axhelm(loss,scalar,vdiff(1,1,1,1,ifield),sink,imesh
     $           ,merge(2,1,ifaxis .and. ifaziv .and. s.eq.1))
      call bcneusc(wall,1)
      terms(1:n,b) = source + wall - loss
      end subroutine

      end
c-----------------------------------------------------------------------
      subroutine nekboost_add_pressure_force(terms,state)
      real, contiguous, intent(inout) :: terms(:,:)
      real, contiguous, intent(in) :: state(:,:)
      real, allocatable :: force(:,:)
      integer n

      if (.not.ifflow) return
      n = nb_count(1)
      allocate(force(n+1,3))
      call opgradt(force(1,1),force(1,2),force(1,3)
     $            ,state(:,size(nb_count)))
      terms(1:n,1:ldim) = terms(1:n,1:ldim) + force(1:n,1:ldim)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_put_divergence(terms,state)
      real, contiguous, intent(inout) :: terms(:,:)
      real, contiguous, intent(in) :: state(:,:)

      if (ifflow) call opdiv(terms(:,size(nb_count))
     $                      ,state(:,1),state(:,2),state(:,ldim))
      end
c-----------------------------------------------------------------------
      subroutine nekboost_impose_boundary_values
      integer k, s

      do k = 1,nb_fields
         ifield = nb_ifield(k)
         s = max(ifield-1,1)
         call nekboost_join_elements(vx,vy,vz,t(1,1,1,1,s))
         if (ifield.eq.1) call bcdirvc(vx,vy,vz,v1mask,v2mask,v3mask)
         if (ifield.gt.1) call bcdirsc(t(1,1,1,1,s))
      enddo
      end
