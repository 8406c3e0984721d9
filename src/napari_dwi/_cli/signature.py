"""Let a command take `Options` classes, whose fields become its flags."""

import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from napari_dwi._core.errors import require_range
from napari_dwi._core.options import Options, Spec, as_flag, as_text, option_keys, specs
from napari_dwi._io.places import with_home
from napari_dwi._workspace.prepare import Preparation, QuickSteps, ReadOptions

from .running import Replacing, Running, Writing, reporting

_SHARED = ReadOptions, QuickSteps, Preparation, Replacing, Writing, Running
_NUMBER_PLACEHOLDERS: dict[type, str] = {int: "N", float: "X", tuple: "X,X"}
_TEXT_PLACEHOLDERS = {
    "response": "FILE,FILE",
    "series": "NAME",
    "slices": "NAME,NAME",
    "steps": "STEP,STEP",
    "correct": "all|STEP,STEP",
    "reverse": "SCAN",
    "mask": "auto|none|threshold|FILE",
    "turn_gradients": "CHANGE",
    "scheduler": "ADDRESS",
}


def expanded(command: Callable[..., None]) -> Callable[..., None]:
    """``command`` with a keyword for each field, and with its errors and progress shown."""
    parameters = inspect.signature(command).parameters
    groups = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if isinstance(parameter.annotation, type) and issubclass(parameter.annotation, Options)
    }
    # If two options have one name, the one that all commands share keeps it.
    shared_first = sorted(groups.values(), key=lambda kind: kind not in _SHARED)
    keys = option_keys(shared_first)

    @functools.wraps(command)
    def run(**values: Any) -> None:
        with reporting():
            values = {name: _received(name, value) for name, value in values.items()}
            for name, kind in groups.items():
                values[name] = kind(
                    **{s.name: values.pop(f"_{keys[kind, s.name]}") for s in specs(kind)}
                )
            command(**values)

    own = [p.replace(kind=p.KEYWORD_ONLY) for name, p in parameters.items() if name not in groups]
    added = [
        _parameter(spec, keys[kind, spec.name]) for kind in groups.values() for spec in specs(kind)
    ]
    run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return run


def _received(name: str, value: Any) -> Any:
    """A parsed value as the commands take it."""
    if isinstance(value, Path):
        # A shell leaves the "~" of --output=~/maps as it is.
        return with_home(value)
    if isinstance(value, list):
        return [_received(name, one) for one in value]
    if isinstance(value, int):
        # This refuses only a number that is too long for a float.
        require_range(f"value of {name.strip('_').replace('_', ' ')}", value, -math.inf)
    return value


def _parameter(spec: Spec, key: str) -> inspect.Parameter:
    """The keyword from which typer makes the flag of one option."""
    flag, kind, default = as_flag(key), spec.kind, spec.default
    if kind is tuple:
        kind = str
        default = as_text(default) if default else None
    if kind is bool and default:
        flag = f"{flag}/--no-{flag.removeprefix('--')}"
    option = typer.Option(flag, help=spec.full_help, metavar=_placeholder(spec))
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(f"_{key}", keyword, default=default, annotation=annotation)


def _placeholder(spec: Spec) -> str | None:
    """What stands for the option's value in the help."""
    if spec.choices:
        return "|".join(map(str, spec.choices))
    if spec.kind is str:
        return _TEXT_PLACEHOLDERS.get(spec.name, "FILE")
    return _NUMBER_PLACEHOLDERS.get(spec.kind)
