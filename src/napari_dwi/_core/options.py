"""Options that are described once, for Python, the command line and the widgets alike."""

import inspect
import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from .errors import InputError, require_choice, require_range

T = TypeVar("T")


def option(
    default: T,
    label: str,
    help: str,
    *,
    unit: str = "",
    between: tuple[float, float] = (0, math.inf),
    expert: bool = False,
) -> T:
    """A field of an `Options` class. A value of None stands for "chosen from the scan"."""
    about = {"label": label, "help": help, "unit": unit, "between": between, "expert": expert}
    return field(default=default, metadata=about)


@dataclass(frozen=True)
class Spec:
    """What is known of one option."""

    name: str
    default: Any
    kind: type  # bool, int, float, str, or tuple for several numbers
    choices: tuple[Any, ...]
    label: str
    help: str
    unit: str
    between: tuple[float, float]
    expert: bool

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def full_help(self) -> str:
        """The help, and the unit unless it is only a factor."""
        if self.unit and "×" not in self.unit:
            return f"{self.help} In {self.unit}."
        return self.help

    def checked(self, value: Any) -> Any:
        """``value`` in the option's own type, so that equal options make equal recipes."""
        what = f"value of {self.name.replace('_', ' ')}"
        if value is None and self.default is None:
            return None
        if self.choices:
            require_choice(self.name, value, self.choices)
        elif self.kind is tuple:
            numbers = self._numbers(value)
            for number in numbers:
                require_range(what, number, *self.between)
            return numbers
        elif self.kind in (int, float):
            if not isinstance(value, Integral if self.kind is int else Real):
                wanted = "a whole number" if self.kind is int else "a number"
                raise InputError(f"The {what} is {value!r}; give {wanted}.")
            require_range(what, float(value), *self.between)
        return self.kind(value)

    def _numbers(self, value: Any) -> tuple[float, ...]:
        try:
            parts = value.replace(",", " ").split() if isinstance(value, str) else value
            return tuple(float(part) for part in parts)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.label} cannot be {value!r}; give numbers with commas between them."
            ) from None


@dataclass(frozen=True)
class Options:
    """The base of frozen dataclasses whose fields are made by `option`. Checks every value."""

    def __post_init__(self) -> None:
        for spec in specs(type(self)):
            object.__setattr__(self, spec.name, spec.checked(getattr(self, spec.name)))


AnyOptions = TypeVar("AnyOptions", bound=Options)


def options_or_default(options: AnyOptions | None, kind: type[AnyOptions]) -> AnyOptions:
    """For the functions that users call, where options of another method are an easy slip."""
    if options is None:
        return kind()
    if not isinstance(options, kind):
        raise InputError(f"The options are a {type(options).__name__}; give {kind.__name__}.")
    return options


def documented(kind: type[AnyOptions]) -> type[AnyOptions]:
    """Add each option to the docstring of its class, in numpydoc's form."""
    lines = [inspect.cleandoc(kind.__doc__ or ""), "", "Parameters", "----------"]
    for spec in specs(kind):
        named = "tuple of float" if spec.kind is tuple else spec.kind.__name__
        if spec.choices:
            named = "{" + ", ".join(map(repr, spec.choices)) + "}"
        lines.append(f"{spec.name} : {named}, default {spec.default!r}")
        lines += textwrap.wrap(spec.full_help, 96, initial_indent="    ", subsequent_indent="    ")
    kind.__doc__ = "\n".join(lines)
    return kind


def specs(options: type[Options]) -> tuple[Spec, ...]:
    if options not in _described:
        _described[options] = _describe(options)
    return _described[options]


_described: dict[type, tuple[Spec, ...]] = {}


def _describe(options: type[Options]) -> tuple[Spec, ...]:
    hints = get_type_hints(options)
    found = []
    for entry in fields(options):
        hint = hints[entry.name]
        if get_origin(hint) in (Union, UnionType):
            (hint,) = set(get_args(hint)) - {NoneType}
        choices = get_args(hint) if get_origin(hint) is Literal else ()
        kind = type(choices[0]) if choices else get_origin(hint) or hint
        found.append(Spec(entry.name, entry.default, kind, choices, **entry.metadata))
    return tuple(found)


def flags(options: Options) -> Iterator[str]:
    """The command-line words for the values that are not the defaults."""
    for spec in specs(type(options)):
        value = getattr(options, spec.name)
        if value == spec.default:
            continue
        if spec.kind is bool:
            yield spec.flag if value else f"--no-{spec.flag[2:]}"
        else:
            yield from (spec.flag, as_text(value))


def as_text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(as_text, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
