"""Imports point one way: between the parts, and between any two files."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import napari_dwi

SOURCE = Path(napari_dwi.__file__).parent
ORDER = ["_version", "_core", "_io", "_methods", "_workspace", "_viewer", "_widgets", "_cli"]
# The first part that may use each of these libraries.
LIBRARIES = {
    "napari": "_viewer",
    "qtpy": "_viewer",
    "superqt": "_viewer",
    "magicgui": "_widgets",
    "typer": "_cli",
}


def module_name(file, root):
    parts = file.relative_to(root.parent).with_suffix("").parts
    return ".".join(parts[:-1] if parts[-1] == "__init__" else parts)


def import_graph(root):
    """What each module imports anywhere: also inside a function, or only for types."""
    files = {module_name(file, root): file for file in root.rglob("*.py")}
    graph = {}
    for module, file in files.items():
        package = file.relative_to(root.parent).parts[:-1]
        graph[module] = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                start = package[: len(package) - node.level + 1] if node.level else ()
                source = ".".join([*start, *filter(None, [node.module])])
                for alias in node.names:
                    submodule = f"{source}.{alias.name}"
                    graph[module].add(submodule if submodule in files else source)
    return graph


def test_no_circle_of_imports():
    graph = import_graph(SOURCE)
    assert "napari_dwi._core.grid" in graph["napari_dwi._core.gradients"]
    TopologicalSorter(graph).prepare()


def test_a_circle_is_found_however_it_is_written(tmp_path):
    package = tmp_path / "package"
    package.mkdir()
    (package / "first.py").write_text("from . import second")
    (package / "second.py").write_text("def late():\n    from package.third import thing")
    (package / "third.py").write_text("if TYPE_CHECKING:\n    from .first import Thing")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(package)).prepare()


def test_parts_import_only_those_before_them():
    pairs = set()
    for module, imported in import_graph(SOURCE).items():
        part = [*module.split("."), "__init__"][1]
        for name in imported:
            library, *inner = name.split(".")
            used = [*inner, "__init__"][0] if library == "napari_dwi" else LIBRARIES.get(library)
            if used is not None and not part.startswith("__"):
                pairs.add((part, used))
                assert ORDER.index(used) <= ORDER.index(part), f"{module} imports {name}"
    assert {("_cli", "_io"), ("_workspace", "_methods")} <= pairs
    assert ("_methods", "_io") not in pairs, "a method reads or writes files"


def private_uses(file):
    """The private attributes of other objects, and napari's private modules, that a file uses."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Attribute) and re.match(r"_[^_]", node.attr):
            if getattr(node.value, "id", None) not in ("self", "cls"):
                yield node.attr
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("napari."):
            yield from (
                n for n in [*node.module.split("."), *(a.name for a in node.names)] if n[0] == "_"
            )


def test_only_compat_touches_what_is_private_to_napari():
    files = [*SOURCE.glob("_viewer/**/*.py"), *SOURCE.glob("_widgets/**/*.py")]
    assert [file.name for file in files if any(private_uses(file))] == ["compat.py"]


def test_every_class_says_what_it_holds():
    for file in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef):
                assert ast.get_docstring(node), f"{node.name} in {file.name}"
