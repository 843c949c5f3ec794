"""What a user can set for a run. Flags and `.par` keys are both made from these fields."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from nekboost import quantities as parse
from nekboost.acceleration import METHODS
from nekboost.errors import NekboostError


def _option(
    default: Any, read: Callable[[str], Any], metavar: str, text: str, *, kept: bool = False
) -> Any:
    """`kept` settings shape the iteration, so a resumed run takes them from its checkpoint."""
    return field(
        default=default, metadata={"read": read, "metavar": metavar, "help": text, "kept": kept}
    )


@dataclass(frozen=True)
class Settings:
    tol: float = _option(
        1e-8,
        parse.real,
        "X",
        "Residual to reach; for Nek5000, the volume RMS of du/dt. "
        "If unset, it follows the flow's units.",
        kept=True,
    )
    method: str = _option(
        "robust", parse.word, "robust|classical|none", "none is plain time marching.", kept=True
    )
    stepping: str = _option(
        "auto",
        parse.word,
        "auto|strides|stokes|newton",
        "Many of the case's own steps per residual, or one very long first-order step."
        " auto takes Newton steps where they are faster, and newton wherever it can.",
        kept=True,
    )
    window: int | None = _option(
        None, parse.whole_or_auto, "N", "Past residuals to keep. Automatic if unset.", kept=True
    )
    stride: int | None = _option(
        None, parse.whole_or_auto, "N", "Solver steps per residual. Automatic if unset.", kept=True
    )
    tau: float = _option(
        1e-10, parse.real, "X", "Reject a column that is less independent than this.", kept=True
    )
    every: int = _option(1, parse.whole, "P", "Recombine every P-th residual only.", kept=True)
    start: int = _option(0, parse.whole, "N", "Plain steps before recombining.", kept=True)
    step_length: float = _option(1.0, parse.real, "X", "Factor on each correction.", kept=True)
    inner_tolerances: str = _option(
        "follow",
        parse.word,
        "follow|case",
        "Nek5000's solver tolerances follow the residual, or stay as the case sets them.",
        kept=True,
    )
    long_steps: str = _option(
        "auto",
        parse.word,
        "auto|off",
        "off keeps the case's time scheme throughout.",
        kept=True,
    )
    run_past_end: bool = _option(
        False, parse.truth, "", "Go on past the case's numSteps or endTime."
    )
    max_steps: int | None = _option(
        None, parse.whole, "N", "Stop at this step, counted from the first start."
    )
    wall_time: float | None = _option(
        None, parse.duration, "TIME", "Checkpoint and stop within this time, such as 11:30:00."
    )
    patience: int | None = _option(
        None,
        parse.whole_or_auto,
        "N",
        "Steps without progress that make a stall; 0 never gives up. Automatic if unset.",
    )
    checkpoint_every: float = _option(1800.0, parse.duration, "TIME", "Time between checkpoints.")
    checkpoint_steps: int | None = _option(
        None, parse.whole, "N", "Also checkpoint at each multiple of N steps."
    )
    resume: bool = _option(
        False, parse.truth, "", "Continue from the newest checkpoint, if there is one."
    )
    out: Path = _option(Path("nekboost.out"), Path, "DIR", "Folder for history and checkpoints.")
    memory: int | None = _option(
        None, parse.size, "SIZE", "Memory for the server, such as 16G. What is free, if unset."
    )
    timeout: float = _option(
        120.0, parse.duration, "TIME", "How long a peer may be frozen, or a rank lag the others."
    )
    tcp: str | None = _option(
        None, str.strip, "HOST[:PORT]", "Listen on this address of this machine, with CURVE keys."
    )
    #: Names set on purpose, even if to their default, which a checkpoint must not override.
    given: frozenset[str] = frozenset()
    #: Whether `tol` is relative to the flow's own scales; None if that is so only for its default.
    relative: bool | None = None
    #: Where each setting was written, unless it was a flag.
    places: Mapping[str, str] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "out", Path(self.out))
        self._require("method", self.method in METHODS, f"one of {', '.join(METHODS)}")
        self._require(
            "inner_tolerances", self.inner_tolerances in ("follow", "case"), "follow or case"
        )
        self._require("long_steps", self.long_steps in ("auto", "off"), "auto or off")
        ways = ("auto", "strides", "stokes", "newton")
        self._require("stepping", self.stepping in ways, "auto, strides, stokes or newton")
        if self.stepping in ("stokes", "newton") and (other := self.conflict_with_stokes()):
            raise NekboostError(
                f"{self.as_written('stepping')} cannot go with {self.as_written(other)}, which "
                "keeps the case's own time steps. Leave one of them out."
            )
        self._require("tau", 0 <= self.tau < 1, "at least 0 and below 1")
        self._require("timeout", 0.1 <= self.timeout <= 86400, "between 0.1s and 1d")
        for name in ("window", "stride", "every", "checkpoint_steps"):
            value = getattr(self, name)
            self._require(name, value is None or value >= 1, "at least 1")
        for name in ("step_length", "wall_time", "checkpoint_every", "memory"):
            value = getattr(self, name)
            self._require(name, value is None or value > 0, "positive")
        for name in ("tol", "start", "max_steps", "patience"):
            value = getattr(self, name)
            self._require(name, value is None or value >= 0, "at least 0")

    def _require(self, name: str, holds: bool, rule: str) -> None:
        if not holds:
            raise NekboostError(f"{self.place(name)} must be {rule}, not {getattr(self, name)!r}.")

    def conflict_with_stokes(self) -> str:
        """The setting that rules Stokes steps out, if one does."""
        conflicts = {
            "stride": self.stride is not None,
            "long_steps": self.long_steps == "off",
            "method": self.method == "none",
        }
        return next((name for name, holds in conflicts.items() if holds), "")

    @property
    def is_relative(self) -> bool:
        is_default = "tol" not in self.given and self.tol == OPTIONS["tol"].default
        return is_default if self.relative is None else self.relative

    @property
    def leaves_stepping_open(self) -> bool:
        """A command that tunes the paper's iteration gets that one, unless it says otherwise."""
        tuned = (self.stepping, self.method, self.every, self.step_length, self.inner_tolerances)
        is_open = tuned == ("auto", "robust", 1, 1.0, "follow") or self.stepping == "newton"
        return is_open and not self.conflict_with_stokes()

    def place(self, name: str) -> str:
        """The setting's name, where the user wrote it."""
        return self.places.get(name, flag(name))

    def as_written(self, name: str) -> str:
        if name not in self.places:
            return f"{flag(name)} {getattr(self, name)}"
        return self.places[name].replace(" in ", f" = {getattr(self, name)} in ", 1)

    @classmethod
    def from_given(cls, given: Mapping[str, Any], **defaults: Any) -> "Settings":
        return cls(**{**defaults, **given}, given=frozenset(given))

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in OPTIONS} | {
            "out": str(self.out),
            "relative": self.is_relative,
        }

    def inherit(self, stored: Mapping[str, Any]) -> "Settings":
        """These settings, with what was left unset taken from an earlier run's."""
        # Of two settings that exclude each other, the one given now holds.
        if self.stepping in ("stokes", "newton"):
            stored = {
                name: value
                for name, value in stored.items()
                if name not in ("stride", "long_steps")
            }
        elif self.conflict_with_stokes() and stored.get("stepping") in ("stokes", "newton"):
            stored = {**stored, "stepping": "auto"}
        unset = {
            name: stored[name]
            for name, option in OPTIONS.items()
            if option.metadata["kept"]
            and name in stored
            and name not in self.given
            and getattr(self, name) == option.default
        }
        if "tol" in unset:
            unset["relative"] = stored.get("relative", False)
        return replace(self, **unset)


OPTIONS = {option.name: option for option in fields(Settings) if option.metadata}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def read_section(section: Mapping[str, str], where: str) -> tuple[dict[str, Any], dict[str, str]]:
    """Settings and their places, from text with keys spelled maxSteps, max_steps or max-steps."""
    names = {name.replace("_", ""): name for name in OPTIONS}
    values, places = {}, {}
    for key, text in section.items():
        bare = key.lower().replace("_", "").replace("-", "")
        if bare not in names:
            close = difflib.get_close_matches(bare, names, n=1)
            remedy = f"Did you mean {names[close[0]]}?" if close else "See nekboost run --help."
            raise NekboostError(f"{where}: there is no setting {key!r}. {remedy}")
        places[names[bare]] = f"{key} in {where}"
        try:
            values[names[bare]] = OPTIONS[names[bare]].metadata["read"](text)
        except ValueError as error:
            raise NekboostError(f"{where}: {key} = {text!r} {error}.") from None
    return values, places
