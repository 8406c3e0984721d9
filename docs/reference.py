"""Write the manual's tables of results and flags, and its API reference, from the code."""

import inspect
import re
from pathlib import Path

import typer

from napari_dwi._cli.app import app
from napari_dwi._cli.running import Replacing, Running
from napari_dwi._core.options import specs
from napari_dwi._methods.registry import METHODS
from napari_dwi._workspace.prepare import Preparation, ReadOptions

from api_reference import api

_DOCS = Path(__file__).parent
_COMMON = [
    spec.flag for kind in (ReadOptions, Preparation, Replacing, Running) for spec in specs(kind)
]


def _table(head, rows):
    lines = [head, ["---"] * len(head), *([c.replace("|", r"\|") for c in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _flags(options):
    rows = []
    for option in options:
        words = " ".join([", ".join(option.opts + option.secondary_opts), option.metavar or ""])
        default = "" if option.default is None or option.default is False else str(option.default)
        rows.append([f"`{words.strip()}`", "required" if option.required else default, option.help])
    return _table(["flag", "default", "meaning"], rows)


def _outputs(method):
    rows = []
    for output in method.outputs:
        file = output.drawing_of or output.file or output.name
        rows.append([f"`{output.name}`", f"`{file}`", output.meaning, output.unit])
    return _table(["name", "file", "meaning", "unit"], rows)


def results():
    with_outputs = [method for method in METHODS if method.outputs]
    return "\n\n".join(f"## {method.title}\n\n{_outputs(method)}" for method in with_outputs)


def commands():
    every = typer.main.get_command(app).commands
    common = [one for one in every["maps"].params if one.opts[0] in _COMMON]
    parts = ["## Common flags", "Each command takes those that concern it.", _flags(common)]
    for name, command in every.items():
        options = [one for one in command.params if one.param_type_name == "option"]
        arguments = [one for one in command.params if one not in options]
        usage = [one.metavar if one.required else f"[{one.metavar}]" for one in arguments]
        parts += [f"## {' '.join([name, *usage])}", inspect.cleandoc(command.help)]
        parts.append(_flags(one for one in options if one.opts[0] not in _COMMON))
    return "\n\n".join(parts)


def pages():
    """Each page that has a generated part, as it should be."""
    for part in (results, commands, api):
        path = _DOCS / f"{part.__name__}.md"
        before, mark, _, end = re.split(r"(<!-- \w+ -->)", path.read_text("utf-8"))[:4]
        yield path, f"{before}{mark}\n{part()}\n{end}\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, "utf-8")
