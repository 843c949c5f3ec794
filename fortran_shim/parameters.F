      subroutine nekboost_set_parameter(name,value)
c     Nek5000 fills its property arrays from cpfld at every step. Cases
c     read the copies in param.
      character(*), intent(in) :: name
      real, intent(in) :: value
      integer slot

      if (name.eq.'viscosity') then
c        Swirl is the first scalar, and diffuses by its conductivity.
         if (ifaxis .and. ifaziv) then
            cpfld(2,1) = value*(cpfld(2,1)/cpfld(1,1))
            param(8) = cpfld(2,1)
         endif
         cpfld(1,1) = value
         param(2) = value
      elseif (name.eq.'conductivity') then
         cpfld(2,1) = value
         param(8) = value
      elseif (name.eq.'dt') then
         if (nb_fixed_dt)
     $      param(12) = -merge(value,nb_case_dt,value.gt.0)
         dtinit = merge(value,nb_case_dtinit,value.gt.0)
      elseif (name(1:9).eq.'userParam') then
         read(name(10:11),*) slot
         uparam(slot) = value
      endif
      end
