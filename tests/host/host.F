c     A stand-in for Nek5000 that compiles the real shim.
c
c     It steps a Brusselator on a line by BDF3/EXT3,
c        u' = a(x) - (b+1) u + u u v + D u'',  v' = b u - u u v + D v'',
c     with closed ends and a(x) = 1 + 0.2 cos(pi x). At b = 2.6 the
c     steady state is unstable, and marching ends on a limit cycle.
c     u and v are vx and vy. An optional scalar relaxes to 1000 u.
c     A Stokes step is an Euler step with the diffusion implicit, and
c     the linear solver steps the adjoint of u and v.
c     elements.F has another discretisation, with a Jacobian.
c     The namelist file host.nml sets the size, and faults to inject.
#include "nekboost.inc"

      module host_settings
      integer :: elements = 8, steps = 100000, step_ms = 0
      integer :: nan_once = -1, nan_from = -1, skip_call = -1
      integer :: imposed_steps = 0
      real :: b = 2.6, length = 1., cfl_of_u = 0.1, u0 = 1.2, v0 = 2.6
c     The rate at which u is pulled to what it was at step 0.
      real :: sponge = 0.
c     And a part of it that follows b only at the start.
      real :: sponge_of_b = 0.
c     On elements: a pull on all of u by its value in the first of them.
      real :: far_pull = 0.
c     And a drag that userchk computes, towards a level of u.
      real :: held_drag = 0., held_level = 0.
      real, allocatable :: held_u(:,:,:,:)
c     The scalar starts at t0 + t0_slope x.
      real :: t0 = 900., t0_slope = 0., t_feed = 1000., t_decay = 1.
      real :: t_source = 0.
      real, allocatable :: first_u(:,:,:,:)
      logical :: heated = .false., calls_shim = .true.
      logical :: disk_is_full = .false.
c     The pressure keeps its level, which sums the least u.
      logical :: closed = .false.
c     On elements: u is 0 at x = 0, as on a symmetry plane.
      logical :: mirrored = .false.
c     b stands in the place of the viscosity.
      logical :: reads_once = .false.
      character(16) :: feature = ' '
      namelist /host/ elements,steps,step_ms,nan_once,nan_from,skip_call
     $ ,b,length,cfl_of_u,heated,calls_shim,feature,disk_is_full
     $ ,u0,v0,sponge,t0,t0_slope,t_feed,t_decay,t_source,reads_once
     $ ,imposed_steps,far_pull,held_drag,held_level,sponge_of_b,closed
     $ ,mirrored
      end module
#include "elements.F"

      program host_solver
      use host_settings
      use nekboost_link, only: nb_pause
      use, intrinsic :: ieee_arithmetic
      implicit none
      include 'SIZE'
      include 'TOTAL'

      allocate(first_u(lx1,ly1,lz1,lelt))
      first_u = 0.
      held_u = first_u
      call set_up
      if (calls_shim) call nekboost_step
      first_u = vx
      held_u = vx
      do while (lastep.eq.0)
         istep = istep + 1
         if (istep.eq.nan_once .or. (nan_from.gt.0 .and.
     $       istep.ge.nan_from)) vx = ieee_value(1.,ieee_quiet_nan)
         call advance
         if (nid.eq.0) write(6,'(a,i7,a,es14.7)')
     $      'Step',istep,', t=',time
         if (step_ms.gt.0) call nb_pause(step_ms)
         if (istep.ge.nsteps) lastep = 1
         if (istep.eq.skip_call .or. .not.calls_shim) cycle
         call nekboost_step
         if (istep.le.imposed_steps) vx = u0
         held_u = vx
      enddo
      call prepost(.true.,'end')
      call nek_die(0)
      end

      subroutine set_up
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'
      integer e, i, unit, status
      character(80) line

      call start_ranks(nid,np)
      open(newunit=unit,file='host.nml',status='old',iostat=status)
      if (status.eq.0) read(unit,host)
      open(newunit=unit,file='host.par',status='old',iostat=status)
      do while (status.eq.0)
         read(unit,'(a)',iostat=status) line
         if (line(1:11).eq.'viscosity =') read(line(12:),*) b
      enddo
      sponge = sponge + sponge_of_b*b
      nelgt = elements
      nsteps = steps
c     Backwards and interleaved, so local order is not global order.
      do e = nelgt-nid,1,-np
         nelt = nelt + 1
         lglel(nelt) = e
         xm1(:,1,1,nelt) = [(e-1+(i-0.5)/lx1,i=1,lx1)]*length/nelgt
      enddo
      nelv = nelt
      nelfld = nelt
      bm1 = length/(lx1*nelgt)
      volvm1 = length
      voltm1 = length
      vmult = 1.
      tmult = 1.
      vtrans = 1.
      tmask = 1.
      bd = 1.
      call setprop
      if (feature.eq.'elements') call set_up_elements
c     Differences across elements are no sum over them.
      ifcyclic = feature.ne.'elements'
      ifuservp = heated
      ifvcor = closed
      cpfld(1,:) = [b,1.]
      cpfld(2,:) = 1.
      vx = u0
      vy = v0
      t(:,:,:,:,1) = t0 + t0_slope*xm1
      dt = 0.01
      param(12) = -dt
      param(99) = -1
      ctarg = 0.5
      nbdinp = 3
      instep = 1
      nfield = merge(2,1,heated)
      ifflow = .true.
      iftran = .true.
      ifheat = heated
      ifmvbd = feature.eq.'moving'
      iflomach = feature.eq.'lowmach'
      ifsplit = feature.eq.'pnpn'
      ifpert = feature.eq.'perturbation'
c     Swirl decays by its conductivity, as it would diffuse by it.
      ifaxis = feature.eq.'swirl'
      ifaziv = ifaxis
      if (ifaziv) cpfld(2,1) = b
      session = 'host'
      end

      subroutine makef
c     Only the past explicit terms, as when the history is rebuilt.
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, dimension(lx1,ly1,lz1,lelt) :: fx, fy, ft
      abx2 = abx1
      aby2 = aby1
      call rates(abx1,aby1,ft)
      return
      entry makeq
      vgradt2 = vgradt1
      call rates(fx,fy,vgradt1)
      end

      subroutine rates(fx,fy,ft)
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, dimension(lx1,ly1,lz1,lelt), intent(out) :: fx, fy, ft

      if (feature.eq.'elements') then
         call element_rates(fx,fy,ft)
         return
      endif
      call diffuse(fx,vx)
      call diffuse(fy,vy)
      if (.not.reads_once) b = cpfld(1,1)
      fx = fx + 1 + 0.2*cos(acos(-1.)*xm1/length) - (b+1)*vx + vx*vx*vy
      fx = fx + sponge*(first_u - vx)
      fy = fy + b*vx - vx*vx*vy
      if (ifaziv) t_decay = cpfld(2,1)
      ft = t_source + t_feed*vx - t_decay*t(:,:,:,:,1)
      end

      subroutine diffuse(rate,u)
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, intent(out) :: rate(lx1,lelt)
      real, intent(in) :: u(lx1,lelt)
      real line(0:lx1*nelgt+1)
      integer e, k, n
      n = lx1*nelgt
      call gather_line(line(1),u)
      line(0) = line(1)
      line(n+1) = line(n)
      rate = 0.
      do e = 1,nelt
         k = lx1*(lglel(e)-1)
         rate(:,e) = 0.002*(n/length)**2*(line(k:k+lx1-1)
     $             - 2*line(k+1:k+lx1) + line(k+2:k+lx1+1))
      enddo
      end

      subroutine advance
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'
      include 'CTIMER'
      real, dimension(lx1,ly1,lz1,lelt) :: fx, fy, ft
      real glmin

      dt = abs(param(12))
      call compute_cfl(courno,vx,vy,vz,dt)
      nbd = min(istep,nbdinp)
      dtlag = dt
      time = time + dt
      naxhm = naxhm + merge(20,2,param(27).lt.0)
      if (ifpert) return
      call rates(fx,fy,ft)
      if (param(27).lt.0) then
         call smooth(fx)
         call smooth(fy)
      endif
      if (closed) pr = pr + dt*glmin(vx,lx1*nelv)
      call step(vx,vxlag,fx,abx1,abx2)
      call step(vy,vylag,fy,aby1,aby2)
      if (ifheat) call step(t,tlag,ft,vgradt1,vgradt2)
      if (feature.eq.'elements') call make_admissible(vx,vy,t)
      return

      entry fluidp
      call adjoint_rates
      call step(vxp,vxlagp,fx,exx1p,exx2p)
      call step(vyp,vylagp,fy,exy1p,exy2p)

      contains

      subroutine adjoint_rates
c     Like a userf that knows nothing of it, it leaves out the sponge.
      real, dimension(lx1,ly1,lz1,lelt) :: p, q
      p = reshape(vxp,shape(p))
      q = reshape(vyp,shape(q))
      call diffuse(fx,p)
      call diffuse(fy,q)
      fx = fx - p + (2*vx*vy - b)*(p - q) + 1
      fy = fy + vx*vx*(p - q)
      end subroutine

      subroutine smooth(rate)
c     Solves with one minus dt times the diffusion.
      real, intent(inout) :: rate(lx1,lelt)
      real line(lx1*nelgt), pivot(lx1*nelgt), side
      integer e, i, n
      n = lx1*nelgt
      call gather_line(line,rate)
      side = dt*0.002*(n/length)**2
      pivot = 1 + 2*side
      pivot([1,n]) = 1 + side
      do i = 2,n
         line(i) = line(i) + side/pivot(i-1)*line(i-1)
         pivot(i) = pivot(i) - side**2/pivot(i-1)
      enddo
      line(n) = line(n)/pivot(n)
      do i = n-1,1,-1
         line(i) = (line(i) + side*line(i+1))/pivot(i)
      enddo
      do e = 1,nelt
         rate(:,e) = line(lx1*(lglel(e)-1)+1:lx1*lglel(e))
      enddo
      end subroutine

      subroutine step(u,lag,f,f1,f2)
      real, dimension(lx1*lelt), intent(inout) :: u, f, f1, f2
      real, intent(inout) :: lag(lx1*lelt,2)
      real, parameter :: bdf(0:3,3) = reshape(
     $   [1.,1.,0.,0., 1.5,2.,-0.5,0., 11./6,3.,-1.5,1./3],[4,3])
      real, parameter :: ext(3,3) = reshape(
     $   [1.,0.,0., 2.,-1.,0., 3.,-3.,1.],[3,3])
      real new(lx1*lelt)
      new = (bdf(1,nbd)*u + bdf(2,nbd)*lag(:,1) + bdf(3,nbd)*lag(:,2)
     $    + dt*(ext(1,nbd)*f + ext(2,nbd)*f1 + ext(3,nbd)*f2))
     $    / bdf(0,nbd)
      lag(:,2) = lag(:,1)
      lag(:,1) = u
      u = new
      f2 = f1
      f1 = f
      end subroutine

      end

      subroutine compute_cfl(cfl,u,v,w,step)
      use host_settings
      implicit none
      include 'SIZE'
      real, intent(out) :: cfl
      real, intent(in) :: u(lx1*lelt), v(*), w(*), step
      real glmin
      cfl = -cfl_of_u*glmin(-abs(u),lx1*nelt)
      end

      subroutine gather_line(line,u)
      implicit none
      include 'SIZE'
      include 'TOTAL'
      real, intent(out) :: line(lx1,nelgt)
      real, intent(in) :: u(lx1,lelt)
      real work(lx1*nelgt)
      line = 0.
      line(:,lglel(1:nelt)) = u(:,1:nelt)
      call gop(line,work,'+  ',lx1*nelgt)
      end

      subroutine prepost(wanted,prefix)
c     Writes x, y, u, v and the scalar in the layout of a field file.
      use host_settings
      implicit none
      include 'SIZE'
      include 'TOTAL'
      logical, intent(in) :: wanted
      character(3), intent(in) :: prefix
      real lines(lx1,nelgt,5)
      character(132) header
      integer e, unit, status

      lines = 0.
      call gather_line(lines(1,1,1),xm1)
      call gather_line(lines(1,1,3),vx)
      call gather_line(lines(1,1,4),vy)
      call gather_line(lines(1,1,5),t)
      if (nid.ne.0) return
      write(header,'(a,3i3,2i11,es21.13,i10,a)')
     $   '#std 8',lx1,ly1,lz1,nelgt,nelgt,time,istep,' 0 1 XUT'
      open(newunit=unit,file=prefix//'host0.f00001',access='stream'
     $    ,status='replace')
      write(unit,iostat=status) header,6.54321_4,(e,e=1,nelgt)
     $   ,(lines(:,e,1:2),e=1,nelgt),(lines(:,e,3:4),e=1,nelgt)
      if (.not.disk_is_full) write(unit,iostat=status) lines(:,:,5)
      close(unit,iostat=status)
      end
