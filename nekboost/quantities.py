"""Numbers, durations and sizes as people type and read them."""

import math
import re
from collections.abc import Mapping
from typing import Any

_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BYTES = {"k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


def real(text: str) -> float:
    """Fortran's 1d-8 too."""
    try:
        value = float(text.strip().lower().replace("d", "e"))
    except ValueError:
        raise ValueError("is not a number (write it like 0.5 or 1e-8)") from None
    if not math.isfinite(value):
        raise ValueError("is not a finite number")
    return value


def reals(text: str) -> list[float]:
    try:
        return [real(word) for word in re.split(r"[,;\s]+", text) if word]
    except ValueError:
        raise ValueError("is not a list of numbers (write it like 50,60,80)") from None


def positive(text: str) -> float:
    if (value := real(text)) <= 0:
        raise ValueError("is not positive")
    return value


def whole(text: str) -> int:
    value = real(text)
    if not value.is_integer():
        raise ValueError("is not a whole number")
    return int(value)


def whole_or_auto(text: str) -> int | None:
    return None if text.strip().lower() == "auto" else whole(text)


def word(text: str) -> str:
    return text.strip().lower()


def truth(text: str) -> bool:
    if word(text) not in ("yes", "true", "on", "1", "no", "false", "off", "0"):
        raise ValueError("is neither yes nor no")
    return word(text) in ("yes", "true", "on", "1")


def duration(text: str) -> float:
    """Seconds, from 90s, 30m, 1.5h, 2d or Slurm's [D-]HH:MM:SS."""
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", word(text)):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return float(((days * 24 + hours) * 60 + minutes) * 60 + seconds)
    if (match := re.fullmatch(r"([\d.e+-]+) *([a-z]+)", word(text))) and match[2] in _SECONDS:
        return real(match[1]) * _SECONDS[match[2]]
    raise ValueError("is not a duration (write it like 90s, 30m, 1.5h or 11:30:00)")


def size(text: str) -> int:
    """Bytes, from 500M or 16G."""
    if match := re.fullmatch(r"([\d.]+) *([kmgt])(?:i?b)?", word(text)):
        return int(real(match[1]) * _BYTES[match[2]])
    raise ValueError("is not a size (write it like 500M or 16G)")


def format_size(count: float) -> str:
    for letter, unit in reversed(_BYTES.items()):
        if count >= unit:
            return f"{count / unit:.1f} {letter.upper()}iB"
    return f"{count:.0f} bytes"


def format_eigenvalue(mode: Mapping[str, Any], digits: int = 7) -> str:
    """Of a mode as `modes.json` lists it. It stands for its conjugate too."""
    omega = mode["angular_frequency"]
    return f"{mode['growth_rate'] + 0.0:.{digits}g}" + f" ± {omega:.{digits}g}i" * bool(omega)


def origin_of(branch: Mapping[str, Any], diagram: Mapping[str, Any]) -> str:
    """A sentence on where a side branch of `branch.json` begins; empty for any other."""
    if not branch["leaves"]:
        return ""
    how = {True: " supercritically", False: " subcritically", None: ""}[branch["supercritical"]]
    value = diagram["events"][branch["leaves"] - 1]["parameter"]
    return f"Branch {branch['number']} leaves{how} at {diagram['parameter']} = {value:.6g}."
