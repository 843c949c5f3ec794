"""Numbers as Nek5000 reads them: by C's rules in a .par, by Fortran's in a .rea or .his."""

import re

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_C_NUMBER = re.compile(rf"\s*{_DECIMAL}(?:e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_FORTRAN_NUMBER = re.compile(
    rf"(?:(?P<repeat>\d{{1,3}})\*)?(?P<digits>{_DECIMAL})(?:(?:[edq]|(?=[+-]))(?P<power>[+-]?\d+))?",
    re.ASCII | re.IGNORECASE,
)


def par_number(text: str) -> tuple[float, str]:
    """The number that a value starts with, or else 0, and the rest, which Nek5000 ignores."""
    found = _C_NUMBER.match(text)
    return (float(found[0]), text[found.end() :].strip()) if found else (0.0, text.strip())


def fortran_numbers(line: str) -> list[float]:
    """The numbers that a line starts with. Commas part them too, and a slash ends them."""
    try:
        return [float(word) for word in line.split()]
    except ValueError:
        pass
    numbers = []
    for word in re.split("[/!]", line)[0].replace(",", " ").split():
        found = _FORTRAN_NUMBER.fullmatch(word)
        if found is None:
            break
        numbers += [float(f"{found['digits']}e{found['power'] or 0}")] * int(found["repeat"] or 1)
    return numbers
