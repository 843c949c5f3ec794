      subroutine nekboost_write_field(prefix)
c     One 64-bit file with everything, in the working directory. The
c     server checks it and gives it its name.
      character(3), intent(in) :: prefix
      logical switches(6), scalars(ldimt1)
      character(132) folder
      real formats(63:66)
      integer, allocatable :: mask(:)
      real, allocatable :: heat(:,:,:,:)
      integer k, request, out_mask
c     Masks elements out of the output. v19.0 does not declare it.
      common /cbout_mask/ out_mask(lelt)

      switches = [ifxyo,ifvo,ifpo,ifto,ifreguo,if_full_pres]
      scalars = ifpsco
      formats = param(63:66)
      folder = path
      request = ioinfodmp

      ifxyo = .true.
      ifvo = .true.
      ifpo = ifflow
      ifto = ifto .or. ifheat
      ifreguo = .false.
      if_full_pres = .false.
      do k = 1,npscal
         ifpsco(k) = .true.
      enddo
      if (nb_ordered(nb_as_scalar)) then
         heat = t(:,:,:,:,1)
         t(:,:,:,:,1) = 0.
         t(:,:,:,1:nelv,1) = vx(:,:,:,1:nelv)
         ifvo = .false.
         ifpo = .false.
         ifto = .true.
         ifpsco = .false.
      endif
      param(63) = 1
      param(65) = 1
      param(66) = 6
      path = './'
      ioinfodmp = 0
      mask = out_mask
      out_mask = 1
      call io_init
      call prepost(.true.,prefix)

      if (allocated(heat)) t(:,:,:,:,1) = heat
      out_mask = mask
      ifxyo = switches(1)
      ifvo = switches(2)
      ifpo = switches(3)
      ifto = switches(4)
      ifreguo = switches(5)
      if_full_pres = switches(6)
      ifpsco = scalars
      param(63:66) = formats
      path = folder
      ioinfodmp = request
      call io_init
      end
