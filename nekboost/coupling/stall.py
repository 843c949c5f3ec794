"""Tells a stall from the plateau that every run has, and names a remedy."""

import math

from nekboost.coupling.description import Description
from nekboost.coupling.outcomes import RunEnded, Status
from nekboost.coupling.progress import Progress
from nekboost.coupling.settings import Settings

#: A residual below this share of the last gain is a new gain.
_GAIN = 0.9
#: The plateau lasts about as long as the flow needs to cross the domain, sometimes several times.
_CROSSINGS = 6
_WINDOWS = 3
_LEAST_PATIENCE = 2000
#: Changes per step below this many times a field's size are rounding errors.
_ROUNDING = 1e-13


def note_residual(progress: Progress) -> None:
    if progress.residual < _GAIN * progress.gain_residual:
        progress.gain_residual, progress.gain_step = progress.residual, progress.step
        progress.restarted_for_stall = False
        progress.rollbacks_since_gain = 0


def give_new_chance(progress: Progress) -> None:
    progress.gain_residual = progress.verify_below = math.inf
    progress.gain_step, progress.failed_verifications = progress.step, 0


def patience(progress: Progress, settings: Settings, window: int, crossing_steps: float) -> int:
    """Steps without a gain that make a stall; 0 if none do."""
    if settings.patience is not None:
        return settings.patience
    if settings.method == "none":
        return 0
    if _at_rounding_level(progress):
        return max(100, 10 * progress.stride)
    fill = window * settings.every * progress.stride
    plateau = max(_CROSSINGS * crossing_steps, _WINDOWS * fill, _LEAST_PATIENCE)
    return int(plateau) + settings.start


def _at_rounding_level(progress: Progress) -> bool:
    size = progress.scales[0] if progress.scales else 0.0
    return progress.best_residual * progress.clock[1] < _ROUNDING * size and progress.clock[1] > 0


def give_up(progress: Progress, settings: Settings, description: Description) -> RunEnded:
    waited, remedy = progress.step - progress.gain_step, _remedy(progress, settings, description)
    # For the run that resumes this one.
    give_new_chance(progress)
    return RunEnded(
        Status.STALLED,
        f"the residual has stayed near {progress.best_residual:.2e} for {waited} steps. {remedy}",
    )


def _remedy(progress: Progress, settings: Settings, description: Description) -> str:
    if _at_rounding_level(progress):
        return "That is the level of rounding errors: raise --tol."
    if settings.inner_tolerances == "case" and description.kind == "nek5000":
        velocity, pressure = description.velocity_tolerance, description.pressure_tolerance
        per_step = 1 / progress.clock[1]
        if progress.failed_verifications or (
            max(velocity, pressure * per_step) > 1e-3 * progress.best_residual
        ):
            return (
                f"The case's inner tolerances (velocity {velocity:g}, pressure {pressure:g}) are "
                "too loose for --tol: tighten them, or resume with --inner-tolerances follow."
            )
    return (
        "Check that forcing and boundary values are constant in time. Then resume with a longer "
        "--window, another --stride or more --patience, or start from a lower Reynolds number."
    )
