"""The declaration of tracking. It makes no volume, so it has a command and a panel of its own."""

from napari_dwi._core.scan import Scan
from napari_dwi._methods.declaration import Method
from napari_dwi._methods.tensor import unused_fit_options

from .fields import suited
from .options import TrackOptions, stops_by_amplitude


def _unused_options(scan: Scan, options: TrackOptions) -> dict[str, str]:
    if stops_by_amplitude(suited(scan, options)):
        unused = dict.fromkeys(("stop_fa", "fit", "max_b"), "this method fits no tensor")
    else:
        unused = {**unused_fit_options(scan, options), "stop_amplitude": "this method stops by FA"}
    if options.streamlines is not None:
        unused["seeds"] = "a number of streamlines is asked for"
    return unused


TRACK_METHOD = Method(
    name="track",
    title="Tracks",
    summary="Write streamlines. The ODF options apply to the methods odf, fod and probabilistic.",
    options=TrackOptions,
    unused_options=_unused_options,
)
