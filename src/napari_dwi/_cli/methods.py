"""The command that each method gets from its declaration: ``maps``, ``odf``, ``texture``."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.notes import note
from napari_dwi._core.options import Options, note_unused, specs
from napari_dwi._core.response import TISSUES
from napari_dwi._core.scan import Scan
from napari_dwi._io.places import check_folder
from napari_dwi._io.protect import check_outputs, scan_files
from napari_dwi._io.response import response_texts
from napari_dwi._io.write import Output, volume_files, write_volumes
from napari_dwi._methods.declaration import Method
from napari_dwi._workspace import provenance
from napari_dwi._workspace.prepare import Preparation, ReadOptions

from .response import ResponseFiles
from .running import Folder, Running, ScanPaths, Writing, list_files, named_inputs, open_scan

_ALL = "all"
_RESPONSE = "response.txt"
_NO_FILES = ResponseFiles()


def command_for(method: Method) -> Callable[..., None]:
    """A function with the method's name, help and options, which writes its outputs."""

    def command(
        scan: ScanPaths,
        output: Folder,
        options: Options,
        reading: ReadOptions,
        steps: Preparation,
        writing: Writing,
        running: Running,
        responses: ResponseFiles = _NO_FILES,
        **chooser: str | None,
    ) -> None:
        asked = _asked_names(method, chooser.get(method.name))
        inputs = named_inputs(scan, reading, steps) + responses.files
        _checked_paths(method, asked if _ALL not in asked else [], output, writing, inputs)
        with running():
            ready = open_scan(scan, reading, steps)
            deconvolves = method.deconvolves is not None and method.deconvolves(options)
            ready = responses.given_to(ready, deconvolves=deconvolves)
            inputs += scan_files(ready)
            names = _available_names(method, asked, ready, options)
            paths = _checked_paths(method, names, output, writing, inputs)
            _note_unused(method, names, ready, options)
            outputs, texts = [], []
            for name, product in method.compute(ready, options, names).items():
                note(product.remark)
                about = provenance.about_output(
                    ready, steps, options, method, method.files[name], product
                )
                outputs.append(Output(paths[name], product.volume, about))
                if product.response is not None and not responses.files:
                    described = provenance.about(ready, steps, options)
                    texts = response_texts(output / _RESPONSE, product.response, described)
            files = write_volumes(outputs, overwrite=writing.force, inputs=inputs, texts=texts)
            list_files(files)
            _note_leftovers(method, output, writing, [*files, *responses.files])

    parameters = dict(inspect.signature(command).parameters)
    parameters["options"] = parameters["options"].replace(annotation=method.options)
    del parameters["chooser"]
    if method.deconvolves is None:
        del parameters["responses"]
    if method.usual:
        parameters[method.name] = _chooser(method)
    command.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    command.__name__, command.__doc__ = method.name, method.summary
    return command


def _chooser(method: Method) -> inspect.Parameter:
    """The flag that names the outputs, such as ``--maps``."""
    usual = ",".join(method.usual)
    help = f"Any of {', '.join(method.files)}, or all; by default what the scan allows of {usual}."
    annotation = Annotated[str | None, typer.Option(metavar="NAME,NAME", help=help)]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(method.name, keyword, default=None, annotation=annotation)


def _asked_names(method: Method, text: str | None) -> list[str]:
    """The outputs that must be written. None are, if the choice is left to the scan."""
    if not method.usual:
        return [name for name, output in method.files.items() if not output.is_optional]
    names = list(dict.fromkeys((text or "").lower().replace(",", " ").split()))
    for name in names:
        require_choice(method.name.removesuffix("s"), name, [*method.files, _ALL])
    return names


def _available_names(method: Method, asked: list[str], scan: Scan, options: Options) -> list[str]:
    """What was asked for by name, or else what the scan allows, with a note on the rest."""
    is_required = bool(asked) and _ALL not in asked
    candidates = list(method.files) if _ALL in asked else asked or list(method.usual)
    reasons = {name: method.why_unavailable(scan, options, name) for name in candidates}
    names = [name for name in candidates if reasons[name] is None]
    distinct = list(dict.fromkeys(reason for reason in reasons.values() if reason is not None))
    if distinct and (is_required or not names):
        raise InputError(f"{scan.name}: {distinct[0]}")
    for reason in distinct:
        note(f"Skipping {', '.join(name for name in reasons if reasons[name] == reason)}. {reason}")
    optional = [name for name, output in method.files.items() if output.is_optional]
    return names + [name for name in optional if not method.why_unavailable(scan, options, name)]


def _note_unused(method: Method, names: list[str], scan: Scan, options: Options) -> None:
    used = {option for name in names for option in method.options_of(method.files[name])}
    unused = {
        spec.name: f"it does not concern {', '.join(names)}"
        for spec in specs(method.options)
        if spec.name not in used
    }
    note_unused(options, {**method.unused_options(scan, options), **unused})


def _note_leftovers(method: Method, folder: Path, writing: Writing, used: list[Path]) -> None:
    """Files that only some runs write may be there from another, and would pass for this one's."""
    names = [f"{one.name}.{writing.format}" for one in method.outputs if one.is_optional]
    if method.deconvolves is not None:
        names += [f"response_{tissue}.txt" for tissue in TISSUES]
    own = {file.resolve() for file in used}
    left = [
        name for name in names if (folder / name).exists() and (folder / name).resolve() not in own
    ]
    if left:
        note(
            f"An earlier run has left {', '.join(left)} in {folder}; these results differ from it."
        )


def _checked_paths(
    method: Method, names: Iterable[str], folder: Path, writing: Writing, inputs: list[Path]
) -> dict[str, Path]:
    """The file for each output. Any that cannot be written is refused now, before the work."""
    paths = {name: folder / f"{method.files[name].file or name}.{writing.format}" for name in names}
    files = [file for path in paths.values() for file in volume_files(path)]
    check_outputs(files, inputs=inputs, overwrite=writing.force)
    if not paths:
        check_folder(folder)
    return paths
