"""From a map's name to its lazy volume."""

from weakref import WeakKeyDictionary

from napari_dwi._core.errors import require_choice
from napari_dwi._core.lazy import Content, Volume, voxelwise, with_content, with_support
from napari_dwi._core.notes import note
from napari_dwi._core.options import options_or_default
from napari_dwi._core.scan import Scan, require
from napari_dwi._methods.mask import has_signal
from napari_dwi._methods.tensor import fitted_part, tensors

from .options import MapOptions
from .table import MAPS

# The remarks that have been made of each scan: ten maps of one fit need its warning once.
_remarked: WeakKeyDictionary[Scan, set[str | None]] = WeakKeyDictionary()


def compute_map(scan: Scan, name: str, options: MapOptions | None = None) -> Volume:
    """A map of a scan, as a lazy volume. Maps of one fit share it for as long as they live.

    Parameters
    ----------
    scan : Scan
        A DWI, or for the tensor's maps also a fitted tensor.
    name : str
        "fa", "md", "v1", "3dac" or any other name in the manual's table of maps.
    options : MapOptions, optional
        Each map uses those that concern it.

    Returns
    -------
    Volume
        (X, Y, Z) or (X, Y, Z, C) on the scan's grid, and zero outside its mask. Diffusivities
        are in mm²/s; vectors and tensors are in scanner RAS.

    Raises
    ------
    InputError
        If the name is unknown, or the scan lacks what the map needs.

    Examples
    --------
    >>> fa = compute_map(read_scan("dwi.nii.gz"), "fa", MapOptions(max_b=1200))
    >>> fa[:, :, 30]  # only this slice is fitted
    """
    options = options_or_default(options, MapOptions)
    volume = build_map(scan, name, options)
    remark, made = MAPS[name].remark(scan, options), _remarked.setdefault(scan, set())
    if remark not in made:
        made.add(remark)
        note(remark)
    return volume


def build_map(scan: Scan, name: str, options: MapOptions) -> Volume:
    """`compute_map`, for callers that show the map's remark themselves."""
    require_choice("map", name, MAPS)
    entry = MAPS[name]
    require(scan, entry.why_unavailable(scan, options))
    source = scan.data
    if "fit" in entry.options:
        scan = fitted_part(scan, options)
        source = tensors(scan, options.fit)
    support = voxelwise(has_signal, source, dtype=bool, mask=scan.mask)
    volume = with_content(entry.build(scan, options), Content(name, entry.unit))
    return with_support(volume, support)
