      function nekboost_jacobian_obstacle() result(obstacle)
c     Why the elements' blocks would not give the Jacobian, or blanks.
      character(12) obstacle

      obstacle = ' '
      if (if3d) obstacle = '3d'
c     Their vectors turn from one periodic face to the other.
      if (ifcyclic) obstacle = 'cyclic'
c     Nek5000 then joins elements within the advection term.
      if (param(86).ne.0) obstacle = 'skew'
c     An element needs inner points to carry its pressure.
      if (lx1.lt.4) obstacle = 'order'
      end
c-----------------------------------------------------------------------
      subroutine nekboost_describe_constraints
      real glmin, length(3)
      integer axis, n

      call nb_put_logical('closed',ifflow .and. ifvcor)
      if (param(55).eq.0 .or. .not.ifflow) return
      n = lx1*ly1*lz1*nelv
      length = -[glmin(xm1,n) + glmin(-xm1(:,:,:,1:nelv),n)
     $          ,glmin(ym1,n) + glmin(-ym1(:,:,:,1:nelv),n)
     $          ,glmin(zm1,n) + glmin(-zm1(:,:,:,1:nelv),n)]
      axis = max(1,int(abs(param(54))))
      call nb_put_integer('flow_axis',axis)
      call nb_put_real('flow_integral'
     $   ,param(55)*merge(volvm1,length(axis),param(54).lt.0))
      end
c-----------------------------------------------------------------------
      subroutine nekboost_answer(increments)
c     Sends what the order asks about nb_asked, and then puts back all
c     that a step or a userchk could read.
      real, intent(in) :: increments(*)
      real, allocatable, dimension(:,:,:,:,:) :: diffusion, capacity
     $                                         , sources
      real, allocatable, dimension(:,:,:,:) :: fx, fy, fz, cx, cy, cz
      real now
      integer caller(2)
      logical oifs

      caller = [ifield,imesh]
      if (nb_ordered(nb_numbering)) then
         call nekboost_send_numbering
      else
         diffusion = vdiff(:,:,:,1:nelt,1:nfield)
         capacity = vtrans(:,:,:,1:nelt,1:nfield)
         sources = bq(:,:,:,1:nelt,1:nfield-1)
         fx = bfx(:,:,:,1:nelv)
         fy = bfy(:,:,:,1:nelv)
         fz = bfz(:,:,:,1:nelv)
         cx = vxd(:,:,:,1:nelv)
         cy = vyd(:,:,:,1:nelv)
         cz = vzd(:,:,:,1:nelv)
         now = time
         oifs = ifchar
         ifchar = .false.
         call setsolv
         call nekboost_swap_core(nb_asked)
         call nekboost_impose_boundary_values
         if (nb_ordered(nb_residual)) call nekboost_send_residual
         if (nb_ordered(nb_columns))
     $      call nekboost_send_columns(increments)
         if (nb_ordered(nb_waves))
     $      call nekboost_send_wave_terms(increments)
         if (nb_ordered(nb_coefficients))
     $      call nekboost_send_coefficients(increments)
         call nekboost_swap_core(nb_asked)
         deallocate(nb_asked)
         ifchar = oifs
         time = now
         vdiff(:,:,:,1:nelt,1:nfield) = diffusion
         vtrans(:,:,:,1:nelt,1:nfield) = capacity
         bq(:,:,:,1:nelt,1:nfield-1) = sources
         bfx(:,:,:,1:nelv) = fx
         bfy(:,:,:,1:nelv) = fy
         bfz(:,:,:,1:nelv) = fz
         vxd(:,:,:,1:nelv) = cx
         vyd(:,:,:,1:nelv) = cy
         vzd(:,:,:,1:nelv) = cz
      endif
      ifield = caller(1)
      imesh = caller(2)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_send_numbering
c     A node takes the least number of the points that it joins. Then
c     the masks, as what they leave of a unit vector along each axis.
      real, allocatable :: core(:,:)
      integer b, i, p, axis

      call nekboost_allocate_core(core)
      do b = 1,size(nb_count)
         p = nb_points(b)
         do i = 0,nb_count(b)-1
            core(i+1,b) = real(lglel(i/p+1)-1)*p + mod(i,p)
         enddo
         if (b.gt.nb_field_blocks) cycle
         call nekboost_select(b)
         call dsop(core(1,b),'m  ',lx1,ly1,lz1)
      enddo
      call nekboost_move_core(core,nb_send)
      do axis = 1,ldim
         core = 1.
         do b = nb_components+1,nb_field_blocks
            call nekboost_select(b)
            call copy(core(1,b),tmask(1,1,1,1,ifield-1),nb_count(b))
         enddo
         if (ifflow) then
            call nekboost_select(1)
            core(:,1:ldim) = 0.
            core(:,axis) = 1.
            call opmask(core(1,1),core(1,2),core(1,ldim))
         endif
         call nekboost_move_core(core,nb_send)
      enddo
      end
c-----------------------------------------------------------------------
      subroutine nekboost_copy_core(core)
      real, allocatable, intent(out) :: core(:,:)
      real, allocatable :: spare(:,:)

      call nekboost_allocate_core(core)
      call nekboost_swap_core(core)
      spare = core
      call nekboost_swap_core(spare)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_send_residual
c     The state with its boundary values, its residual, and its mass.
      real, allocatable :: state(:,:), terms(:,:)
      integer b

      call nekboost_copy_core(state)
      call nekboost_move_core(state,nb_send)
      call nekboost_allocate_core(terms)
      call nekboost_field_terms(terms)
      call nekboost_add_pressure_force(terms,state)
      call nekboost_put_divergence(terms,state)
      call nekboost_move_core(terms,nb_send)
      do b = 1,nb_field_blocks
         call nekboost_select(b)
         call col3(terms(1,b),bm1,vtrans(1,1,1,1,ifield),nb_count(b))
      enddo
      if (ifflow) call copy(terms(1,b),bm2,nb_count(b))
      call nekboost_move_core(terms,nb_send)
      end
c-----------------------------------------------------------------------
      subroutine nekboost_send_columns(increments)
c     Moves the same point in every element at once, which gives one
c     column of every element's block. The terms of pressure and
c     continuity are linear, so they need no difference.
      real, intent(in) :: increments(*)
      real, allocatable, dimension(:,:) :: moved, base, column, unit
      real increment
      integer b, i, p

      call nekboost_copy_core(moved)
      call nekboost_allocate_core(base)
      call nekboost_allocate_core(column)
      call nekboost_allocate_core(unit)
      call nekboost_field_terms(base)
      do b = 1,size(nb_count)
         p = nb_points(b)
         do i = 1,p
            unit(i:nb_count(b):p,b) = 1.
            if (b.le.nb_field_blocks) then
               increment = increments(nb_field_of(b))
               moved(i::p,b) = moved(i::p,b) + increment
               call nekboost_swap_points(moved,b,i,p)
               call nekboost_field_terms(column)
               call nekboost_swap_points(moved,b,i,p)
               column = (column - base)*(1/increment)
               call nekboost_put_divergence(column,unit)
            else
               column = 0.
               call nekboost_add_pressure_force(column,unit)
            endif
            unit(i::p,b) = 0.
            call nekboost_move_core(column,nb_send)
         enddo
      enddo
      end
