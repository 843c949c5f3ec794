      subroutine nekboost_remember_case
      integer field

      nb_ifield = pack([1],[ifflow])
      do field = 2,merge(nfield,1,ifheat)
         if (idpss(field-1).eq.0) nb_ifield = [nb_ifield,field]
      enddo
      nb_fields = size(nb_ifield)
      allocate(nb_records(3+nb_fields,1))
      call nekboost_count_core
      nb_fixed_dt = param(12).lt.0
      nb_case_dt = abs(param(12))
      nb_case_dtinit = dtinit
      nb_case_cfl = ctarg
      nb_case_tolerances = [param(21),param(22),tolpdf]
      nb_case_restol = restol(1:ldimt1)
c     With a fixed step, ctarg only sets where Nek5000 aborts. The
c     limit of the server takes over, so that it can roll back.
      if (nb_fixed_dt) ctarg = 1.e30
      end
c-----------------------------------------------------------------------
      subroutine nekboost_say_hello
      integer, parameter :: points = lx1*ly1*lz1
      real, allocatable :: centres(:,:)
      character(96) refusal, able, label
      integer e, launch(1)

      refusal = ' '
      if (nb_fields.eq.0) refusal = 'a case that solves no field'
      if (instep.eq.0) refusal = 'post-processing mode (no steps)'
      if (.not.iftran) refusal = 'the steady Stokes solver'
      if (ifrich) refusal = 'Richardson extrapolation'
      if (ifdg) refusal = 'discontinuous Galerkin scalars'
      if (ifneknek) refusal = 'NekNek'
      if (ifcvode) refusal = 'CVODE'
      if (ifmhd) refusal = 'MHD'
      if (ifpert) refusal = 'perturbation mode'
      if (iflomach) refusal = 'low Mach'
      if (ifmvbd) refusal = 'moving mesh'

      nb_json = '{'
      call nb_put_text('kind','nek5000')
c     Tells these ranks from those of a second launch.
      call system_clock(launch(1))
      call nb_put_integer('launch',iglmax(launch,1))
      call nb_put_text('unsupported',refusal)
      call nb_put_integer('history_steps',3)
      call nb_put_integer('dimensions',ldim)
      call nb_put_integer('mass_points',points)
      call nb_put_logical('writes_fields',.true.)
      call nb_put_logical('fixed_dt',nb_fixed_dt)
      call nb_put_logical('oifs',ifchar)
      call nb_put_logical('axisymmetric',ifaxis)
      call nb_put_logical('stress',ifstrs)
      call nb_put_logical('filtered',filterType.eq.1)
      call nb_put_logical('tractions',nekboost_has_tractions())
      call nb_put_logical('swirl',ifaxis .and. ifaziv)
      call nb_put_logical('dt_free',filterType.ne.1 .and. .not.ifchar
     $   .and. .not.(ifsplit .and. ifflow))
      able = '"renew","set","adjoint","residual"'
c     After step 0, Nek5000 has fixed the length of its loop, and no
c     longer tells whether its time step is fixed.
      if (istep.eq.0) able = trim(able)//',"endless","stokes"'
      if (nekboost_jacobian_obstacle().eq.' ')
     $   able = trim(able)//',"jacobian","waves"'
      if (nekboost_jacobian_obstacle().eq.'3d')
     $   able = trim(able)//',"coefficients"'
      call nb_put('capabilities','['//trim(able)//']')
      call nb_put_text('adjoint_obstacle',nekboost_adjoint_obstacle())
      call nb_put_text('jacobian_obstacle',nekboost_jacobian_obstacle())
      call nekboost_describe_constraints
      if (if3d) call nekboost_describe_operators
      call nb_put_real('heat_capacity',merge(cpfld(2,2),1.,ifheat))
      call nb_put_real('cfl_target',nb_case_cfl)
      call nb_put_real('velocity_tolerance',param(22))
      call nb_put_real('pressure_tolerance',param(21))
      call nb_put('parameters','{')
      call nb_put_real('viscosity',cpfld(1,1))
      call nb_put_real('density',cpfld(1,2))
      call nb_put_real('dt',nb_case_dt)
      call nb_put_integer('time_order',nbdinp)
      if (ifheat) call nb_put_real('conductivity',cpfld(2,1))
      call nb_put_real('flow_rate',param(55))
      do e = 1,size(uparam)
         write(label,'(a,i2.2)') 'userParam',e
         if (uparam(e).ne.0) call nb_put_real(trim(label),uparam(e))
      enddo
      nb_json = nb_json//'}'
      call nb_put('blocks','[')
      call nekboost_blocks(nb_describe)
      nb_json = nb_json//']}'

      allocate(centres(3,nelt+1))
      centres = 0.
      do e = 1,nelt
         centres(1,e) = sum(xm1(:,:,:,e))/points
         centres(2,e) = sum(ym1(:,:,:,e))/points
         if (if3d) centres(3,e) = sum(zm1(:,:,:,e))/points
      enddo

      call nb_send_header(nb_hello,[nid,np,nelt,nelv])
      call nb_send_text(nb_json,.false.)
      call nb_send_text(trim(session),.false.)
      call nb_send_integers(lglel,nelt)
      call nb_send_reals(centres,3*nelt)
      call nb_send_values(bm1,points*nelt)
      call nb_send_text(trim(nb_directory()),.true.)
      end
