"""Options that are described once, for Python, the command line and the widgets alike."""

import inspect
import math
import textwrap
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from .errors import InputError, require_choice, require_range
from .notes import note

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


def same_as(kind: "type[Options]", name: str) -> Any:
    """A field with the default and the description of an option of another class."""
    (entry,) = (entry for entry in fields(kind) if entry.name == name)
    return field(default=entry.default, metadata=entry.metadata)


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
        return as_flag(self.name)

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
            require_range(what, _as_float(value), *self.between)
        elif self.kind is bool and not (isinstance(value, Hashable) and value in {True, False}):
            raise InputError(f"The {what} is {value!r}; give True or False.")
        elif value is None:
            raise InputError(f"The {what} is None; give text, such as {self.default!r}.")
        return self.kind(value)

    def _numbers(self, value: Any) -> tuple[float, ...]:
        try:
            parts = value.replace(",", " ").split() if isinstance(value, str) else value
            return tuple(_as_float(part) for part in parts)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.label} cannot be {value!r}; give numbers with commas between them."
            ) from None


def _as_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf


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


def option_keys(kinds: Iterable[type[Options]]) -> dict[tuple[type[Options], str], str]:
    """A key for each option of classes that are used together, in one command or one sidecar.

    It is the option's name. If an earlier class has taken that, the class's own name goes in
    front: ``order`` of `OdfOptions` becomes ``odf_order``.
    """
    keys: dict[tuple[type[Options], str], str] = {}
    for kind in kinds:
        prefix = kind.__name__.removesuffix("Options").lower()
        for spec in specs(kind):
            taken = spec.name in keys.values()
            keys[kind, spec.name] = f"{prefix}_{spec.name}" if taken else spec.name
    return keys


def as_flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def keyed_values(*chosen: Options) -> dict[str, Any]:
    """Every value of these options, under its key."""
    keys = option_keys(type(options) for options in chosen)
    return {
        keys[type(options), spec.name]: getattr(options, spec.name)
        for options in chosen
        for spec in specs(type(options))
    }


def changed_specs(options: Options) -> list[Spec]:
    """The options whose values are not the defaults."""
    return [spec for spec in specs(type(options)) if getattr(options, spec.name) != spec.default]


def flags(*chosen: Options) -> Iterator[str]:
    """The command-line words for the values that are not the defaults."""
    keys = option_keys(type(options) for options in chosen)
    for options in chosen:
        for spec in changed_specs(options):
            key, value = keys[type(options), spec.name], getattr(options, spec.name)
            if spec.kind is bool:
                yield as_flag(key if value else f"no_{key}")
            else:
                yield from (as_flag(key), as_text(value))


def note_unused(options: Options, reasons: Mapping[str, str]) -> None:
    """Say which options were set in vain. ``reasons`` has those that have no effect, by name."""
    for spec in changed_specs(options):
        if spec.name in reasons:
            note(f"{spec.flag} has no effect, since {reasons[spec.name]}.")


def note_all_unused(reason: str, *groups: Options) -> None:
    for options in groups:
        note_unused(options, {spec.name: reason for spec in specs(type(options))})


def as_text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(as_text, value))
    return f"{value:.10g}" if isinstance(value, float) else str(value)
