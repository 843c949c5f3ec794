      subroutine nekboost_count_core
c     The fields and the pressure can be held apart from the solver's,
c     as an array with a column for each block.
      integer, parameter :: n1 = lx1*ly1*lz1, n2 = lx2*ly2*lz2
      integer b

      nb_components = merge(ldim,0,ifflow)
      nb_field_of = [(1,b=1,nb_components)
     $              ,pack([(b,b=1,nb_fields)],nb_ifield.gt.1)]
      nb_field_blocks = size(nb_field_of)
      nb_points = [(n1,b=1,nb_field_blocks),pack([n2],[ifflow])]
      nb_count = nb_points*nelv
      do b = nb_components+1,nb_field_blocks
         if (iftmsh(nb_ifield(nb_field_of(b)))) nb_count(b) = n1*nelt
      enddo
      end
c-----------------------------------------------------------------------
      subroutine nekboost_allocate_core(core)
      real, allocatable, intent(out) :: core(:,:)
      allocate(core(maxval(nb_count)+1,size(nb_count)))
      core = 0.
      end
c-----------------------------------------------------------------------
      subroutine nekboost_select(b)
c     Points Nek5000 at the field that block b belongs to.
      integer, intent(in) :: b
      ifield = nb_ifield(nb_field_of(b))
      imesh = merge(2,1,ifield.gt.1 .and. iftmsh(ifield))
      end
c-----------------------------------------------------------------------
      subroutine nekboost_swap_core(core)
c     Exchanges it with the solver's own.
      real, intent(inout) :: core(:,:)
      integer b

      do b = 1,size(nb_count)
         call nekboost_swap_points(core,b,1,1)
      enddo
      end
c-----------------------------------------------------------------------
      subroutine nekboost_swap_points(core,b,first,stride)
      real, intent(inout) :: core(:,:)
      integer, intent(in) :: b, first, stride

      if (b.gt.nb_field_blocks) then
         call swap(pr)
      elseif (b.gt.nb_components) then
         call swap(t(1,1,1,1,nb_ifield(nb_field_of(b))-1))
      else
         if (b.eq.1) call swap(vx)
         if (b.eq.2) call swap(vy)
         if (b.eq.3) call swap(vz)
      endif

      contains

      subroutine swap(own)
      real, intent(inout) :: own(*)
      real kept
      integer i
      do i = first,nb_count(b),stride
         kept = own(i)
         own(i) = core(i,b)
         core(i,b) = kept
      enddo
      end subroutine

      end
c-----------------------------------------------------------------------
      subroutine nekboost_move_core(core,action)
      real, contiguous, intent(inout) :: core(:,:)
      integer, intent(in) :: action
      integer b

      do b = 1,size(nb_count)
         if (action.eq.nb_send) then
            call nb_send_values(core(:,b),nb_count(b))
         else
            call nb_receive_values(core(:,b),nb_count(b))
         endif
      enddo
      end
