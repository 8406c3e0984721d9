"""The public names and their docstrings, as Markdown."""

import inspect
import re
from functools import cached_property

from docstring_parser import DocstringStyle, parse

import napari_dwi as nd

# Users get these from functions, and never make one.
_RESULTS = {"Volume", "Odf", "Phantom", "GradientCheck", "InputError", "Workspace"}


def _plain(text):
    return " ".join((text or "").replace("``", "`").split())


def _paragraphs(text):
    return [_plain(part) for part in re.split(r"\n\s*\n", text or "") if part.strip()]


def _call(name, function):
    """Without annotations, which the list of parameters gives in words."""
    signature = inspect.signature(function)
    parameters = [
        one.replace(annotation=one.empty)
        for one in signature.parameters.values()
        if one.name != "self" and not one.name.startswith("_")
    ]
    return f"`{name}{inspect.Signature(parameters)}`"


def _item(head, kind, description):
    words = " ".join(filter(None, [head, kind and f"({_plain(kind)})"]))
    return f"- {words}: {_plain(description)}" if description else f"- {words}"


def _described(thing):
    doc = parse(inspect.getdoc(thing) or "", DocstringStyle.NUMPYDOC)
    items = [_item(f"`{one.arg_name}`", one.type_name, one.description) for one in doc.params]
    items += [_item("Returns", one.type_name, one.description) for one in doc.many_returns]
    items += [_item("Raises", one.type_name, one.description) for one in doc.raises]
    parts = [*_paragraphs(doc.description), "\n".join(items)]
    return [part for part in parts if part]


def _members(kind):
    parts = []
    for name, value in vars(kind).items():
        if name.startswith("_"):
            continue
        full, member = f"{kind.__name__}.{name}", getattr(kind, name)
        if isinstance(value, property | cached_property):
            parts += [f"### {full}", *_described(value)]
        elif callable(member):
            parts += [f"### {full}", _call(name, member), *_described(member)]
    return parts


def api():
    parts = []
    for name in sorted(set(nd.__all__) - {"__version__"}, key=lambda name: (name.lower(), name)):
        thing = getattr(nd, name)
        parts.append(f"## {name}")
        if name not in _RESULTS:
            parts.append(_call(name, thing))
        parts += _described(thing)
        if isinstance(thing, type):
            parts += _members(thing)
    return "\n\n".join(parts)
