c     What the shim remembers from one time step to the next.
      integer, parameter :: nb_new = 0, nb_coupled = 1, nb_off = 2
      integer, parameter :: nb_describe = 1, nb_send = 2, nb_receive = 3
c     Flags of an order.
      integer, parameter :: nb_load = 1, nb_return_state = 2
     $ , nb_write = 4, nb_set_clock = 8, nb_clear_projection = 16
     $ , nb_flatten = 32, nb_renew = 64, nb_endless = 128
     $ , nb_stokes = 256, nb_set = 512, nb_adjoint = 1024
     $ , nb_as_scalar = 2048, nb_numbering = 4096, nb_residual = 8192
     $ , nb_columns = 16384, nb_waves = 32768, nb_coefficients = 65536
     $ , nb_about_state = nb_residual + nb_columns + nb_waves
     $                  + nb_coefficients
     $ , nb_question = nb_numbering + nb_about_state
c     Flags of a report.
      integer, parameter :: nb_has_state = 1, nb_last_step = 2
     $ , nb_not_finite = 4, nb_too_fast = 8
c     Exit codes, as in the table of outcomes.
      integer, parameter :: nb_exit_input = 2
     $ , nb_exit_server_lost = 16, nb_exit_no_server = 17
     $ , nb_exit_stale = 18

      integer :: nb_mode = nb_new
      integer :: nb_flags = 0
      integer nb_istep, nb_sequence, nb_steps, nb_done
      integer nb_fields, nb_work(2), nb_counts(2)
      integer, allocatable :: nb_ifield(:)
      real, allocatable :: nb_records(:,:)
      real nb_cfl, nb_cfl_limit, nb_left
      real :: nb_solver_seconds = 0., nb_coupling_seconds = 0.
      character(:), allocatable :: nb_json

c     The blocks of the fields and the pressure: points in an element,
c     values on this rank, and the place of their field in nb_ifield.
      integer, allocatable :: nb_points(:), nb_count(:), nb_field_of(:)
      integer nb_components, nb_field_blocks
c     The state that a question is about.
      real, allocatable :: nb_asked(:,:)

c     The settings of the case, for when the server hands them back.
      real nb_case_dtinit
      real nb_case_dt, nb_case_cfl, nb_case_tolerances(3)
      real, allocatable :: nb_case_restol(:)
      logical nb_fixed_dt
      logical :: nb_tolerances_set = .false., nb_in_stokes = .false.
      logical :: nb_in_adjoint = .false.
      real nb_allowed(0:ldimt1)
c     Steps to come that may solve for the flow at unit forcing.
      integer :: nb_unit_steps = 0
      real :: nb_last_dt = 0.
      real nb_own_reals(6), nb_stokes_time
      integer nb_own_integers(2+ldimt), nb_own_filter
      logical nb_own_oifs
