      subroutine nekboost_adopt_state
      integer k, s, caller_field, caller_mesh

      caller_field = ifield
      caller_mesh = imesh
      do k = 1,nb_fields
         ifield = nb_ifield(k)
         s = ifield - 1
         if (nb_in_adjoint) then
            call nekboost_join_elements(vxp,vyp,vzp,tp)
         else
            call nekboost_join_elements(vx,vy,vz,t(1,1,1,1,max(s,1)))
         endif
      enddo
      ifield = nb_ifield(1)
c     PnPn solves for the increment of a continuous pressure, too.
      if (ifsplit .and. ifflow) then
         call dssum(pr,lx1,ly1,lz1)
         call col2(pr,vmult,lx2*ly2*lz2*nelv)
      endif
      if (nb_in_stokes) then
         call copy(prlag,pr,lx2*ly2*lz2*nelv)
      elseif (nb_ordered(nb_flatten)) then
         call nekboost_flatten_history
      elseif (ifchar .and. ifflow .and. istep.gt.0) then
         call nekboost_rebuild_convection
      endif
      ifield = caller_field
      imesh = caller_mesh
      end
c-----------------------------------------------------------------------
      subroutine nekboost_join_elements(u,v,w,scalar)
c     Nek5000 solves for increments, so it would keep for ever a jump
c     between elements that rounding in the server left behind.
      real, intent(inout) :: u(*), v(*), w(*), scalar(*)

      if (ifield.eq.1) then
         call opdssum(u,v,w)
         call opcolv(u,v,w,vmult)
      else
         call dssum(scalar,lx1,ly1,lz1)
         call col2(scalar,tmult(1,1,1,1,ifield-1)
     $            ,lx1*ly1*lz1*nelfld(ifield))
      endif
      end
c-----------------------------------------------------------------------
      subroutine nekboost_flatten_history
c     Gives the scheme the past of a flow that has always been so.
      integer k, s, lag

      do lag = 1,2
         call opcopy(vxlag(1,1,1,1,lag),vylag(1,1,1,1,lag)
     $              ,vzlag(1,1,1,1,lag),vx,vy,vz)
      enddo
      call copy(prlag,pr,lx2*ly2*lz2*nelv)
      call nekboost_rebuild_convection
c     The past terms hold the heat capacity, which may follow the state.
      call setprop
      nbd = min(nbd,nbdinp)
      do k = 1,nb_fields
         ifield = nb_ifield(k)
         s = ifield - 1
         imesh = merge(2,1,iftmsh(ifield))
         do lag = 1,2
            if (s.eq.0) call makef
            if (s.eq.0) cycle
            call copy(tlag(1,1,1,1,min(lag,lorder-1),s),t(1,1,1,1,s)
     $               ,lx1*ly1*lz1*nelt)
            call makeq
         enddo
      enddo
      end
c-----------------------------------------------------------------------
      subroutine nekboost_rebuild_convection
c     OIFS keeps past velocities on the dealiasing grid as well.
      real ct_vx, now
      common /cchar/ ct_vx(0:lorder+1)
      real, allocatable :: u(:,:,:,:), v(:,:,:,:), w(:,:,:,:)
      integer lag

      now = time
      u = vx
      v = vy
      w = vz
      ct_vx(0) = 0
      do lag = 2,1,-1
         time = now - sum(dtlag(1:lag))
         call opcopy(vx,vy,vz,vxlag(1,1,1,1,lag),vylag(1,1,1,1,lag)
     $              ,vzlag(1,1,1,1,lag))
         call setup_convect(2)
      enddo
      call opcopy(vx,vy,vz,u,v,w)
      time = now
      end
