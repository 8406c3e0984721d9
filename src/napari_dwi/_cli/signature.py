"""Let a command take `Options` classes, whose fields become its flags."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from napari_dwi._core.options import Options, Spec, as_text, specs

from .running import reporting

_WORDS = {
    "series": "NAME",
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

    @functools.wraps(command)
    def run(**values: Any) -> None:
        with reporting():
            for name, kind in groups.items():
                values[name] = kind(**{s.name: values.pop(f"_{s.name}") for s in specs(kind)})
            command(**values)

    own = [p.replace(kind=p.KEYWORD_ONLY) for name, p in parameters.items() if name not in groups]
    added = [_parameter(spec) for kind in groups.values() for spec in specs(kind)]
    run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return run


def _parameter(spec: Spec) -> inspect.Parameter:
    flag, kind, default = spec.flag, spec.kind, spec.default
    metavar = "|".join(map(str, spec.choices)) or {int: "N", float: "X", tuple: "X,X"}.get(kind)
    if kind is str and not metavar:
        metavar = _WORDS.get(spec.name, "FILE")
    if kind is tuple:
        kind, default = str, default and as_text(default)
    if kind is bool and default:
        flag = f"{flag}/--no-{flag[2:]}"
    help = spec.help + (f" In {spec.unit}." if spec.unit and "×" not in spec.unit else "")
    annotation = Annotated[kind | None, typer.Option(flag, help=help, metavar=metavar)]  # type: ignore[valid-type]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(f"_{spec.name}", keyword, default=default, annotation=annotation)
