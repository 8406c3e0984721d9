"""How a result was made: for its sidecar, and as the command that makes it again."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from napari_dwi._core.options import Options, flags, keyed_values
from napari_dwi._core.response import as_plain
from napari_dwi._core.scan import Scan, origin_of, response_of
from napari_dwi._methods.declaration import Method, Output, Product

from .prepare import Preparation, ReadOptions


def about(scan: Scan, *options: Options, **more: Any) -> dict[str, Any]:
    """The inputs and the options of a result, and ``more``."""
    origin = origin_of(scan)
    chosen = {**origin.read_options, **keyed_values(*options)}
    done = {"corrected": list(origin.corrected)} if origin.corrected else {}
    return {"inputs": list(origin.sources), "options": chosen, **done, **more}


def about_output(
    scan: Scan, steps: Preparation, options: Options, method: Method, output: Output, made: Product
) -> dict[str, Any]:
    """The sidecar of one output of a method."""
    described = about(scan, steps, options, meaning=output.meaning, unit=output.unit)
    if method.usual:
        described["map"] = output.drawing_of or output.name
    if made.response is not None:
        described["response"] = as_plain(made.response)
    if made.remark:
        described["notes"] = [made.remark]
    return {**described, **made.about}


def command_line(verb: str, scan: Scan, words: Sequence[str], *options: Options) -> str:
    """The command that works on ``scan`` with these options. A scan from no file is SCAN."""
    origin = origin_of(scan)
    paths = [str(path) for path in origin.paths] or ["SCAN"]
    chosen = flags(ReadOptions(**origin.read_options), *options)
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(["napari-dwi", verb, *paths, *words, *chosen])


def correct_command(scan: Scan, steps: Preparation) -> str:
    """The command that writes the scan as these steps correct it."""
    words = [
        "-o",
        "corrected.nii.gz",
        *([] if steps.reverse is None else ["--reverse", steps.reverse]),
    ]
    quick = replace(steps.uncorrected, mask=Preparation.mask, mask_level=Preparation.mask_level)
    return command_line("correct", scan, [*words, *flags(steps.correct_options)], quick)


def response_words(scan: Scan) -> list[str]:
    """The flag for a response that was given, under the names that saving it proposes."""
    response = response_of(scan)
    if response is None:
        return []
    return ["--response", ",".join(f"response_{name}.txt" for name in response.tissues)]


def output_command(
    scan: Scan, steps: Preparation, options: Options, method: Method, output: Output, *more: str
) -> str:
    """The command that writes one output of a method."""
    words = ["-o", "out", *more]
    if method.usual:
        words += [f"--{method.name}", output.drawing_of or output.name]
    return command_line(method.name, scan, words, steps, options)
