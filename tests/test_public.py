"""What users' programs rely on stays as it is."""

import dataclasses
import inspect
import re
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import typer

import napari_dwi as nd
from napari_dwi._cli.app import app
from napari_dwi._methods.maps import MAPS


def test_the_api_and_the_commands_load_no_heavy_library():
    code = (
        "import sys, napari_dwi, napari_dwi._cli.app;"
        "[getattr(napari_dwi, name) for name in napari_dwi.__all__];"
        "print(*{'napari', 'qtpy', 'numba', 'dask', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def arguments(name, function):
    """A line for each argument, so that adding one changes no line."""
    yield name
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if one.kind is one.KEYWORD_ONLY else f"place {place}"
        default = "required" if one.default is one.empty else f"default {one.default!r}"
        if one.name != "self" and not one.name.startswith("_"):
            yield f"{name}({one.name}): {where}, {default}"


def python_names():
    # Users get these from functions, and never make one.
    results = nd.Volume, nd.Odf, nd.Phantom, nd.GradientCheck, nd.InputError, nd.Workspace
    for name in nd.__all__:
        thing = getattr(nd, name)
        yield from arguments(name, thing) if callable(thing) and thing not in results else [name]
        if not isinstance(thing, type):
            continue
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        for member in {*vars(thing), *(field.name for field in fields)}:
            value, full = getattr(thing, member, None), f"{name}.{member}"
            if not member.startswith("_"):
                yield from arguments(full, value) if callable(value) else [full]


def command_words():
    for name, command in typer.main.get_command(app).commands.items():
        for one in command.params:
            state = "required" if one.required else f"default {one.default!r}"
            yield from (f"napari-dwi {name} {flag}: {state}" for flag in one.opts)
            yield from (f"napari-dwi {name} {flag}" for flag in one.secondary_opts)
    yield from (f"map {name}" for name in MAPS)


def public():
    return sorted({*python_names(), *command_words()})


def test_public_names_and_flags():
    promised = Path(__file__).with_name("public.txt").read_text("utf-8").splitlines()
    assert not set(promised) - set(public()), "users' programs rely on these"
    assert not set(public()) - set(promised), "make these private, or add them to public.txt"


def public_functions():
    for name in nd.__all__:
        thing = getattr(nd, name)
        if inspect.isfunction(thing):
            yield thing
        elif isinstance(thing, type):
            names = [one for one in vars(thing) if not one.startswith("_")]
            yield from filter(inspect.isroutine, (getattr(thing, one) for one in names))


def test_every_argument_is_documented_in_numpydoc_form():
    missing = []
    for function in public_functions():
        if isinstance(function, cached_property):
            continue
        text = inspect.getdoc(function) or ""
        section = text.partition("Parameters\n----------\n")[2]
        named = re.findall(r"\w+", " ".join(re.findall(r"^([*\w, ]+?)(?: :|$)", section, re.M)))
        wanted = set(inspect.signature(function).parameters) - {"self"}
        missing += [f"{function.__qualname__}({name})" for name in wanted - set(named)]
    assert not missing


def test_an_editor_sees_the_true_types(tmp_path):
    from mypy import api

    (tmp_path / "script.py").write_text(
        "import napari_dwi as nd\nreveal_type(nd.compute_map(nd.read_scan('dwi.nii'), 'fa'))"
    )
    config = Path(__file__).parents[1] / "pyproject.toml"
    report, *_ = api.run(["--config-file", str(config), str(tmp_path / "script.py")])
    assert re.search(r'Revealed type is "napari_dwi\.[\w.]*Volume"', report), report
