"""A parameter as the user names it, and as the solver holds it."""

import re
from dataclasses import dataclass, replace

from nekboost.errors import NekboostError
from nekboost.state.description import REBUILD, Description

_USER_PARAMETERS = 20
_OF_NEK = "re, viscosity, conductivity or userParam01 to userParam20"


@dataclass(frozen=True)
class Parameter:
    name: str
    #: Its key among the solver's parameters.
    key: str
    positive: bool = False

    @classmethod
    def of(cls, description: Description, typed: str) -> "Parameter":
        if not description.can("set"):
            raise NekboostError(f"this solver can change a parameter only {REBUILD}.")
        word, known = typed.strip().lower(), description.parameters
        if description.kind != "nek5000":
            numbers = [name for name, value in known.items() if type(value) in (int, float)]
            # The exact spelling wins, where two differ only in case.
            for name in sorted(numbers, key=lambda name: name != typed):
                if name.lower() == word:
                    return cls(name, name)
            choice = ", ".join(numbers) or "none: pass parameters= to Client"
            raise NekboostError(f"the solver has no parameter {typed!r}. It has {choice}.")
        if word == "conductivity" and word not in known:
            raise NekboostError("the case solves for no temperature. Choose another --param.")
        if word == "conductivity" and description.swirl:
            raise NekboostError(
                "swirl diffuses as the velocity does. Give --param re or viscosity."
            )
        may_swirl = (
            description.adjoint_obstacle == "axisymmetric" and not description.tells_boundaries
        )
        if (
            word in ("re", "viscosity")
            and may_swirl
            and known.get("conductivity") == known["viscosity"]
        ):
            raise NekboostError(f"the viscosity of swirl changes only {REBUILD}.")
        if word in ("re", "viscosity", "conductivity"):
            return cls(word, "viscosity" if word == "re" else word, positive=True)
        slot = re.fullmatch(r"userparam(\d{1,2})", word)
        if not (slot and 1 <= int(slot[1]) <= _USER_PARAMETERS):
            raise NekboostError(f"there is no parameter {typed!r}. Give --param {_OF_NEK}.")
        name = f"userParam{int(slot[1]):02d}"
        return cls(name, name)

    def admits(self, value: float) -> bool:
        return value > 0 or not self.positive

    def setting(self, value: float) -> tuple[str, float]:
        """As in a .par, Re is the reciprocal of the viscosity."""
        return self.key, value if self.name == self.key else 1 / value

    def value_in(self, description: Description) -> float:
        held = float(description.parameters.get(self.key, 0.0))
        return held if self.name == self.key else float(f"{1 / held:.14g}")

    def set_in(self, description: Description, value: float) -> Description:
        return replace(
            description, parameters=description.parameters | self.changes(description, value)
        )

    def changes(self, description: Description, value: float) -> dict[str, float]:
        """All of the solver's parameters that it sets."""
        (key, held), known = self.setting(value), description.parameters
        if key == "viscosity" and description.swirl:
            return {key: held, "conductivity": held * (known["conductivity"] / known[key])}
        return {key: held}
