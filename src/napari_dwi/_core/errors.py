"""The error that users are meant to read, and checks that raise it."""

import math
import sys
from collections.abc import Collection


class InputError(ValueError):
    """A file or option cannot be used. The message names it, the cause and the remedy."""


class Ambiguous(InputError):
    """The user must choose. ``choices`` maps each label to keywords for `read_scan`."""

    def __init__(self, message: str, choices: dict[str, dict[str, object]]) -> None:
        super().__init__(message)
        self.choices = choices


def require_choice(what: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of ``choices``, and list those."""
    if value not in choices:
        known = ", ".join(str(choice) for choice in choices)
        raise InputError(f"Unknown {what} {value!r}; choose one of {known}.")


def require_range(what: str, value: float, low: float, high: float = math.inf) -> None:
    """Refuse values outside ``low..high``, both included, and NaN and infinity."""
    if abs(value) > sys.float_info.max and isinstance(value, int):
        raise InputError(f"The {what} has far too many digits; give a smaller number.")
    if not (math.isfinite(value) and low <= value <= high):
        span = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"The {what} is {value:g}; give a number {span}.")
