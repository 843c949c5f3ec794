      subroutine nb_put(key,text)
      character(*), intent(in) :: key, text
      if (nb_json(len(nb_json):).ne.'{') nb_json = nb_json//','
      nb_json = nb_json//'"'//key//'":'//trim(adjustl(text))
      end subroutine

      subroutine nb_put_text(key,text)
      character(*), intent(in) :: key, text
      call nb_put(key,'"'//trim(text)//'"')
      end subroutine

      subroutine nb_put_integer(key,number)
      character(*), intent(in) :: key
      integer, intent(in) :: number
      character(16) text
      write(text,'(i16)') number
      call nb_put(key,text)
      end subroutine

      subroutine nb_put_real(key,number)
      character(*), intent(in) :: key
      real, intent(in) :: number
      character(26) text
      write(text,'(es26.16e3)') number
      call nb_put(key,text)
      end subroutine

      subroutine nb_put_logical(key,truth)
      character(*), intent(in) :: key
      logical, intent(in) :: truth
      call nb_put(key,merge('true ','false',truth))
      end subroutine
