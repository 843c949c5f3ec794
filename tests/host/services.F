c     What the shim expects of its solver besides the fields: reductions
c     over ranks, and operations that have no work to do on this line.
      subroutine start_ranks(rank,ranks)
      implicit none
      include 'mpif.h'
      integer rank, ranks, status
      call mpi_init(status)
      call mpi_comm_rank(mpi_comm_world,rank,status)
      call mpi_comm_size(mpi_comm_world,ranks,status)
      end

      subroutine nek_die(code)
      implicit none
      integer code, status
      call mpi_finalize(status)
      call exit(code)
      end

      real*8 function dnekclock()
      implicit none
      include 'mpif.h'
      dnekclock = mpi_wtime()
      end

      subroutine gop(values,work,operation,count)
      implicit none
      include 'mpif.h'
      integer count, status
      real values(count), work(count)
      character(3) operation
      call mpi_allreduce(values,work,count,mpi_double_precision
     $   ,merge(mpi_sum,mpi_min,operation.eq.'+'),mpi_comm_world,status)
      values = work
      end

      real function glmin(values,count)
      implicit none
      integer count
      real values(count), least(1), work(1)
      least = minval(values)
      call gop(least,work,'m  ',1)
      glmin = least(1)
      end

      integer function iglmax(values,count)
      implicit none
      integer count, values(count)
      real glmin
      iglmax = -nint(glmin(-real(values),count))
      end

      subroutine bcast(text,bytes)
      implicit none
      include 'mpif.h'
      integer bytes, status
      character(*) text
      call mpi_bcast(text,bytes,mpi_byte,0,mpi_comm_world,status)
      end

      subroutine unused_on_a_line
c     There is no advection, no filter, no scalar's boundary and no
c     pressure solver.
      entry advab
      entry convab
      entry convop
      entry facev
      entry invcol2
      entry make_hpf
      entry bcdirsc
      entry bcneutr
      entry setsolv
      entry io_init
      entry ortho
      entry gradm1
      entry q_filter
      entry filterq
      entry build_new_filter
      entry heatp
      entry sethlm
      entry cresvipp
      entry ophinv
      entry facind
      entry opadd2
      entry lagpresp
      entry incomprn
      entry setup_convect
      return
      entry setdt
      error stop 'the host has no variable time step'
      end

      subroutine copy(to,from,count)
      integer count
      real to(count), from(count)
      to = from
      end

      subroutine opcopy(x,y,z,from_x,from_y,from_z)
      include 'SIZE'
      real, dimension(lx1*nelv) :: x, y, z, from_x, from_y, from_z
      x = from_x
      y = from_y
      end

      subroutine zero_pressure(values)
      include 'SIZE'
      real values(lx2*nelv)
      entry sub3(values)
      entry cdabdtp(values)
      entry extrapprp(values)
      values = 0.
      end

      subroutine map12(values)
      include 'SIZE'
      real values(lx2)
      values = 0.
      end
