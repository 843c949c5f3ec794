      subroutine nekboost_describe_operators
c     What the server needs to rebuild advection and the filter in 3D.
      logical dealiased

      dealiased = ifdeal(nb_ifield(1)) .and. param(99).eq.4
      call nb_put_integer('dealiasing_points',merge(lxd,0,dealiased))
      call nb_put_integer('filtered_modes',int(param(101))+1)
      if (nekboost_filter_rate().gt.0)
     $   call nb_put_real('filter_weight',param(103))
      end
c-----------------------------------------------------------------------
      real function nekboost_filter_rate()
c     In a steady flow, each step restores what the explicit filter
c     took. So that acts as a drag at this rate; 0 if we leave it out.
      real, parameter :: leading(3) = [1.,1.5,11./6]

      nekboost_filter_rate = 0.
      if (if3d .and. filterType.eq.1 .and. nb_fixed_dt .and.
     $    param(103).gt.0) nekboost_filter_rate
     $   = leading(min(nbdinp,3))/nb_case_dt
      end
c-----------------------------------------------------------------------
      subroutine nekboost_add_filter(terms)
      real, intent(inout) :: terms(:,:)
      real line(lx1,lx1), turned(lx1,lx1), work(lx1*ly1*lz1,2), most
      real, allocatable :: own(:,:), change(:)
      integer b, n

      call build_new_filter(line,zgm1,lx1,int(param(101))+1,param(103)
     $                     ,-1)
      call nekboost_copy_core(own)
      do b = 1,nb_field_blocks
         call nekboost_select(b)
         if (.not.iffilter(ifield)) cycle
         n = nb_count(b)
         change = own(:,b)
         call filterq(change,line,lx1,lz1,work(1,1),work(1,2),turned
     $               ,if3d,most)
         change = nekboost_filter_rate()*(change - own(:,b))
         call col2(change,vtrans(1,1,1,1,ifield),n)
         call col2(change,bm1,n)
         terms(1:n,b) = terms(1:n,b) + change(1:n)
      enddo
      end
c-----------------------------------------------------------------------
      subroutine nekboost_send_coefficients(increments)
c     A block of a 3D element would take over a thousand evaluations.
c     The server builds it from these values at the points instead.
      real, intent(in) :: increments(*)
      real, allocatable, dimension(:,:) :: core, behind, slope, thinner
      real increment
      integer b

      call nekboost_allocate_core(core)
      call send_in_each_block(xm1)
      call send_in_each_block(ym1)
      call send_in_each_block(zm1)
      call nekboost_allocate_core(slope)
      call evaluate(1,0.,core,slope)
      call nekboost_move_core(slope,nb_send)
      call send_capacities
      call nekboost_allocate_core(behind)
      call nekboost_allocate_core(thinner)
      do b = 1,nb_field_blocks
         increment = increments(nb_field_of(b))
         call evaluate(b,increment,core,slope)
         call evaluate(b,-increment,behind,thinner)
         core = (core - behind)/(2*increment)
         slope = (slope - thinner)/(2*increment)
         call nekboost_move_core(core,nb_send)
         call nekboost_move_core(slope,nb_send)
      enddo

      contains

      subroutine send_in_each_block(values)
      real, intent(in) :: values(*)
      do b = 1,nb_field_blocks
         core(1:nb_count(b),b) = values(1:nb_count(b))
      enddo
      call nekboost_move_core(core,nb_send)
      end subroutine

      subroutine evaluate(block,change,terms,diffusion)
c     With one block moved by the same change at all points.
      integer, intent(in) :: block
      real, intent(in) :: change
      real, contiguous, intent(inout) :: terms(:,:), diffusion(:,:)
      real, allocatable :: moved(:,:)
      integer k

      call nekboost_copy_core(moved)
      moved(:,block) = moved(:,block) + change
      call nekboost_swap_core(moved)
      call nekboost_field_terms(terms)
      call nekboost_swap_core(moved)
      do k = 1,nb_field_blocks
         call nekboost_select(k)
         call copy(diffusion(1,k),vdiff(1,1,1,1,ifield),nb_count(k))
      enddo
      end subroutine

      subroutine send_capacities
c     The factors on advection, and then on the filter.
      do b = 1,nb_field_blocks
         call nekboost_select(b)
         call copy(core(1,b),vtrans(1,1,1,1,ifield),nb_count(b))
         slope(:,b) = abs(param(103))
         if (ifield.eq.1) slope(:,b) = slope(:,b)*core(:,b)
         slope(nb_points(b)*nelv+1:,b) = 0.
         if (filterType.ne.2)
     $      slope(1:nb_count(b),b) = nekboost_filter_rate()
     $                              *core(1:nb_count(b),b)
         if (.not.iffilter(ifield)) slope(:,b) = 0.
         if (.not.merge(ifnav,ifadvc(ifield),ifield.eq.1))
     $      core(:,b) = 0.
      enddo
      call nekboost_move_core(core,nb_send)
      call nekboost_move_core(slope,nb_send)
      end subroutine

      end
