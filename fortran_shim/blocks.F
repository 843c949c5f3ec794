      subroutine nekboost_blocks(action)
c     The whole multistep state, in the order that the server expects:
c     fields, pressure, then what past steps left behind.
      integer, intent(in) :: action
      integer, parameter :: n1 = lx1*ly1*lz1, n2 = lx2*ly2*lz2
      character(16) name
      integer k, s, lag

      if (nb_ordered(nb_adjoint)) then
         call perturbation
         return
      endif
      if (ifflow) call vector(vx,vy,vz,'v','','field')
      do k = 1,nb_fields
         if (is_scalar(k)) call scalar(t(1,1,1,1,s),'','field')
      enddo
      if (ifflow) call move(pr,'pr','carried','',n2,.true.)
      if (nb_ordered(nb_stokes)) return
      if (ifflow) then
         call move(prlag,'pr_lag1','lag','pr',n2,.true.)
         call vector(vxlag,vylag,vzlag,'v','_lag1','lag')
         call vector(vxlag(1,1,1,1,2),vylag(1,1,1,1,2)
     $              ,vzlag(1,1,1,1,2),'v','_lag2','lag')
         call vector(abx1,aby1,abz1,'ab','1','explicit')
         call vector(abx2,aby2,abz2,'ab','2','explicit')
      endif
      do k = 1,nb_fields
         if (.not.is_scalar(k)) cycle
         do lag = 1,min(2,lorder-1)
            call scalar(tlag(1,1,1,1,lag,s),'_lag'//achar(48+lag),'lag')
         enddo
         call scalar(vgradt1(1,1,1,1,s),'_ab1','explicit')
         call scalar(vgradt2(1,1,1,1,s),'_ab2','explicit')
      enddo

      contains

      subroutine perturbation
c     The same blocks of the linear solver, which has one scalar at most
      logical heated
      heated = is_scalar(nb_fields)
      call vector(vxp,vyp,vzp,'v','','field')
      if (heated) call scalar(tp,'','field')
      call move(prp,'pr','carried','',n2,.true.)
      call move(prlagp,'pr_lag1','lag','pr',n2,.true.)
      do lag = 1,2
         call vector(vxlagp(1,lag,1),vylagp(1,lag,1),vzlagp(1,lag,1)
     $              ,'v','_lag','lag')
      enddo
      call vector(exx1p,exy1p,exz1p,'ab','1','explicit')
      call vector(exx2p,exy2p,exz2p,'ab','2','explicit')
      if (.not.heated) return
      call scalar_lags(tlagp)
      call scalar(vgradt1p,'_ab1','explicit')
      call scalar(vgradt2p,'_ab2','explicit')
      end subroutine

      subroutine scalar_lags(lags)
c     Nek5000 uses tlagp with its indices in another order than declared
      real, intent(inout) :: lags(n1*lelt,*)
      do lag = 1,min(2,lorder-1)
         call scalar(lags(1,lag),'_lag','lag')
      enddo
      end subroutine

      logical function is_scalar(k)
      integer, intent(in) :: k
      s = nb_ifield(k) - 1
      is_scalar = s.gt.0
      name = 'temperature'
      if (s.gt.1) write(name,'(a,i2.2)') 'scalar',s-1
      end function

      subroutine vector(x,y,z,stem,suffix,role)
      real, intent(inout) :: x(*), y(*), z(*)
      character(*), intent(in) :: stem, suffix, role
      logical lagged
      lagged = role.eq.'lag'
      call move(x,stem//'x'//suffix,role
     $         ,merge('vx      ','velocity',lagged),n1,.true.)
      call move(y,stem//'y'//suffix,role
     $         ,merge('vy      ','velocity',lagged),n1,.true.)
      if (if3d) call move(z,stem//'z'//suffix,role
     $         ,merge('vz      ','velocity',lagged),n1,.true.)
      end subroutine

      subroutine scalar(values,suffix,role)
      real, intent(inout) :: values(*)
      character(*), intent(in) :: suffix, role
      call move(values,trim(name)//suffix,role,name,n1,.not.iftmsh(s+1))
      end subroutine

      subroutine move(values,label,role,owner,points,fluid_only)
      real, intent(inout) :: values(*)
      character(*), intent(in) :: label, role, owner
      integer, intent(in) :: points
      logical, intent(in) :: fluid_only
      integer count
      count = points*merge(nelv,nelt,fluid_only)
      if (action.eq.nb_send) call nb_send_values(values,count)
      if (action.eq.nb_receive) call nb_receive_values(values,count)
      if (action.ne.nb_describe) return
      if (nb_json(len(nb_json):).ne.'[') nb_json = nb_json//','
      nb_json = nb_json//'{'
      call nb_put_text('name',label)
      call nb_put_text('role',role)
      call nb_put_text('of',owner)
      call nb_put_integer('points',points)
      call nb_put_logical('fluid_only',fluid_only)
      nb_json = nb_json//'}'
      end subroutine

      end
