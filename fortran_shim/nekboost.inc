c-----------------------------------------------------------------------
c     nekboost shim for Nek5000 (v19.0 and later), protocol 1.
c
c     In the .usr file, outside any routine:   #include "nekboost.inc"
c     As the first statement of userchk:       call nekboost_step
c
c     The shim packs, sends, receives, applies and obeys; the server
c     makes every decision. Unless NEKBOOST_CONNECTION names the
c     connection file of a server, it leaves the run untouched.
c     Define NEKBOOST_LINK_ZMQ to link libzmq instead of loading it.
c     The wire format is in docs/protocol.md. Licence: BSD-3-Clause.
#include "zmq.F"
#include "link.F"
      module nekboost_shim
      use nekboost_link
      implicit none
      private
      public nekboost_take_turn
      include 'SIZE'
      include 'TOTAL'
      real*8, external :: dnekclock
      integer, external :: iglmax
#include "run.F"
      contains
#include "json.F"
#include "step.F"
#include "connect.F"
#include "hello.F"
#include "blocks.F"
#include "report.F"
#include "obey.F"
#include "scheme.F"
#include "parameters.F"
#include "stokes.F"
#include "adjoint.F"
#include "core.F"
#include "residual.F"
#include "jacobian.F"
#include "waves.F"
#include "coefficients.F"
#include "caches.F"
#include "adopt.F"
#include "field.F"
      end module

      subroutine nekboost_step
c     Call on every rank, at every time step.
      use nekboost_shim
      call nekboost_take_turn
      end
