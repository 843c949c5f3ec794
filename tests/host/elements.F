c     With feature = 'elements', the host's rates are a sum over
c     elements, as Nek5000's are, and the shim offers their Jacobian.
c     Neighbours share their end points, and linear functions join the
c     four points of an element. In the place of continuity, u and v
c     must each be equal at the two inner points; the two pressures
c     are the forces that keep them so. The linear solver knows nothing
c     of this.
      subroutine join_ends(values,operation)
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, intent(inout) :: values(lx1,lelt)
      character(3), intent(in) :: operation
      real line(lx1,nelgt), ends(2)
      integer e

      if (feature.ne.'elements') return
      call gather_line(line,values)
      do e = 2,nelgt
         ends = [line(lx1,e-1),line(1,e)]
         line(1,e) = merge(sum(ends),minval(ends),operation.eq.'+')
         line(lx1,e-1) = line(1,e)
      enddo
      values(:,1:nelt) = line(:,lglel(1:nelt))
      end

      subroutine dsop(values,operation)
      real values(*)
      character(3) operation
      call join_ends(values,operation)
      end

      subroutine dssum(values)
      real values(*)
      call join_ends(values,'+  ')
      end

      subroutine opdssum(x,y)
      real x(*), y(*)
      call dssum(x)
      call dssum(y)
      end

      subroutine set_up_elements
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real gap
      integer e, i

      gap = length/((lx1-1)*nelgt)
      do e = 1,nelt
         xm1(:,1,1,e) = gap*[((lx1-1)*(lglel(e)-1)+i,i=0,lx1-1)]
         bm1(:,1,1,e) = gap*[0.5,1.,1.,0.5]
      enddo
      bm2 = length/(lx2*nelgt)
      call dssum(vmult)
      vmult = 1/vmult
      tmult(:,:,:,:,1) = vmult
      end

      subroutine element_rates(fx,fy,ft)
c     For the host's own steps.
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, dimension(lx1,ly1,lz1,lelt) :: fx, fy, ft, sink

      sink = 0.
      ft = 0.
      fx = 0.
      fy = 0.
      call makeuf
      call ophx(fx,fy,ft,vx,vy,vz,vdiff,sink)
      fx = bfx - fx
      fy = bfy - fy
      pr(1,1,1,:) = (fx(3,1,1,:) - fx(2,1,1,:))/2
      pr(2,1,1,:) = (fy(3,1,1,:) - fy(2,1,1,:))/2
      call setqvol(bq,sink)
      call axhelm(ft,t,vdiff(1,1,1,1,2),sink)
      ft = bm1*bq(:,:,:,:,1) - ft
      fx = fx/bm1
      fy = fy/bm1
      ft = ft/bm1
      call make_admissible(fx,fy,ft)
      end

      subroutine make_admissible(u,v,scalar)
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, dimension(lx1,ly1,lz1,lelt), intent(inout) :: u, v, scalar

      call opdssum(u,v)
      call dssum(scalar)
      call opcolv(u,v,scalar,vmult)
      scalar = scalar*vmult
      u(2:3,1,1,:) = spread(sum(u(2:3,1,1,:),1)/2,1,2)
      v(2:3,1,1,:) = spread(sum(v(2:3,1,1,:),1)/2,1,2)
      call opmask(u)
      end

      subroutine opmask(u)
      use host_settings
      include 'SIZE'
      include 'TOTAL'
      real u(lx1,nelv)

      entry bcdirvc(u)
      if (mirrored) where (xm1(:,1,1,1:nelv).eq.0) u = 0.
      end

      subroutine makeuf
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'

      if (.not.reads_once) b = cpfld(1,1)
      bfx = 1 + 0.2*cos(acos(-1.)*xm1/length) - (b+1)*vx + vx*vx*vy
      bfx = bm1*(bfx + sponge*(first_u - vx) - far_pull*vx(2,1,1,1))
      bfx = bfx - bm1*held_drag*(held_u - held_level)
      bfy = bm1*(b*vx - vx*vx*vy)
      end

      subroutine setqvol(source,sink)
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, dimension(lx1,ly1,lz1,nelt), intent(out) :: source, sink

      source = t_source + t_feed*vx(:,:,:,1:nelt)
      if (uparam(1).ne.0) source = source
     $   + uparam(1)*exp(t(:,:,:,:nelt,1))
      sink = t_decay
      end

      subroutine setprop
      include 'SIZE'
      include 'TOTAL'
      vdiff = 0.002
      end

      subroutine nekuvp(e)
      include 'SIZE'
      include 'TOTAL'
      integer e
      vdiff(:,:,:,e,ifield) = 0.002
      end

      subroutine axhelm(loss,u,diffusion,sink)
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, dimension(lx1,nelt), intent(in) :: u, diffusion, sink
      real, intent(out) :: loss(lx1,nelt)
      real flux(0:lx1,nelt)

      flux = 0.
      flux(1:lx1-1,:) = diffusion(2:,:)*(u(2:,:) - u(:lx1-1,:))
     $                / bm1(2,1,1,1)
      loss = flux(:lx1-1,:) - flux(1:,:) + sink*bm1(:,1,1,1:nelt)*u
      end

      subroutine ophx(x,y,z,u,v,w,diffusion,sink)
      real x(*), y(*), z(*), u(*), v(*), w(*), diffusion(*), sink(*)
      call axhelm(x,u,diffusion,sink)
      call axhelm(y,v,diffusion,sink)
      end

      subroutine opdiv(divergence,u,v)
      include 'SIZE'
      real divergence(lx2,nelv), u(lx1,nelv), v(lx1,nelv)
      divergence(1,:) = u(2,:) - u(3,:)
      divergence(2,:) = v(2,:) - v(3,:)
      end

      subroutine opgradt(x,y,z,pressure)
      include 'SIZE'
      real x(lx1,nelv), y(lx1,nelv), z(*), pressure(lx2,nelv)
      do i = 1,nelv
         x(:,i) = pressure(1,i)*[0,1,-1,0]
         y(:,i) = pressure(2,i)*[0,1,-1,0]
      enddo
      end

      subroutine opcolv(x,y,z,factor)
      include 'SIZE'
      real, dimension(lx1*nelv) :: x, y, z, factor
      x = x*factor
      y = y*factor
      end

      subroutine col2(values,factor,count)
      integer count
      real values(count), factor(count)
      values = values*factor
      end

      subroutine col3(values,one,other,count)
      integer count
      real values(count), one(count), other(count)
      values = one*other
      end

      subroutine bcneusc(wall)
c     The ends are closed.
      include 'SIZE'
      real wall(lx1*nelt)
      wall = 0.
      end
