"""How a method declares itself. Its command, panel, sidecars and manual all follow from this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from napari_dwi._core.lazy import Volume
from napari_dwi._core.options import Options, specs
from napari_dwi._core.response import Response
from napari_dwi._core.scan import Scan

# How a volume is shown: the first five as an image, the others as a glyph in each voxel.
Kind = Literal[
    "scalar", "colour", "vector", "tensor", "texture", "lines", "ellipsoids", "lobes", "peaks"
]


@dataclass(frozen=True)
class Output:
    """One thing that a method makes: its names, its unit and how it is shown."""

    # For ``--show`` and `Workspace.show`. No two outputs share a name.
    name: str
    # For its button and its layer.
    label: str
    meaning: str
    unit: str = ""
    kind: Kind = "scalar"
    # The range to show; None if it follows from the signal.
    limits: tuple[float, float] | None = (0, 1)
    # The options that it depends on; None for all of the method's.
    options: tuple[str, ...] | None = None
    # The stem of its file, if that is not its name.
    file: str | None = None
    # The output that it only draws in another way. It then has no file of its own.
    drawing_of: str | None = None
    # Whether its command leaves it out in silence where it is unavailable.
    is_optional: bool = False


@dataclass(frozen=True, eq=False)
class Product:
    """One output of one scan. Every volume here is lazy."""

    volume: Volume
    # What the user should know of it, such as the settings that were chosen from the scan.
    remark: str | None = None
    # What its glyphs are drawn from, if that is more than ``volume``.
    glyph_source: Volume | None = None
    # What stands in for a slice that is slow to compute.
    preview: Volume | None = None
    # For a texture: a sparse one, whose strands stay apart in 3D.
    strands: Volume | None = None
    # What the scan was deconvolved by, if it was.
    response: Response | None = None
    # Further entries for its sidecar.
    about: Mapping[str, Any] = field(default_factory=dict)


def _always_available(scan: Scan, options: Any, name: str) -> str | None:
    return None


def _all_used(scan: Scan, options: Any) -> Mapping[str, str]:
    return {}


def _no_volumes(scan: Scan, options: Any, names: Sequence[str]) -> Mapping[str, Product]:
    return {}


@dataclass(frozen=True, eq=False)
class Method:
    """A method's names, options, needs and outputs."""

    # Its command.
    name: str
    # Its panel.
    title: str
    # The command's help.
    summary: str
    options: type[Options]
    outputs: tuple[Output, ...] = ()
    # From a scan, options and the names of some outputs, to a product for each name.
    compute: Callable[[Scan, Any, Sequence[str]], Mapping[str, Product]] = _no_volumes
    # Why a scan cannot give the named output, as a sentence with the remedy; or None.
    why_unavailable: Callable[[Scan, Any, str], str | None] = _always_available
    # The options that change nothing, given the scan and the other options, with the reasons.
    unused_options: Callable[[Scan, Any], Mapping[str, str]] = _all_used
    # If there are too many outputs to write them all: the usual ones. A flag then chooses.
    usual: tuple[str, ...] = ()
    # If it can deconvolve: whether it does, with these options. Its command then takes --response.
    deconvolves: Callable[[Any], bool] | None = None

    @property
    def files(self) -> dict[str, Output]:
        """The outputs that its command writes, by name."""
        return {output.name: output for output in self.outputs if output.drawing_of is None}

    def options_of(self, output: Output) -> tuple[str, ...]:
        """The names of the options that ``output`` depends on."""
        if output.options is None:
            return tuple(spec.name for spec in specs(self.options))
        return output.options
