      subroutine nekboost_describe_operators
c     What the server needs to rebuild advection and the filter in 3D.
      logical dealiased

      dealiased = ifdeal(nb_ifield(1)) .and. param(99).eq.4
      call nb_put_integer('dealiasing_points',merge(lxd,0,dealiased))
      call nb_put_integer('filtered_modes',int(param(101))+1)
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
c     The factors on advection, and then on the high-pass filter.
      do b = 1,nb_field_blocks
         call nekboost_select(b)
         call copy(core(1,b),vtrans(1,1,1,1,ifield),nb_count(b))
         slope(:,b) = abs(param(103))
         if (ifield.eq.1) slope(:,b) = slope(:,b)*core(:,b)
         if (filterType.ne.2 .or. .not.iffilter(ifield)) slope(:,b) = 0.
         slope(nb_points(b)*nelv+1:,b) = 0.
         if (.not.merge(ifnav,ifadvc(ifield),ifield.eq.1))
     $      core(:,b) = 0.
      enddo
      call nekboost_move_core(core,nb_send)
      call nekboost_move_core(slope,nb_send)
      end subroutine

      end
