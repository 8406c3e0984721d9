"""The panels as napari's Plugins menu makes them: from a viewer alone."""

from typing import Any

from napari_dwi._methods.maps.method import MAPS_METHOD
from napari_dwi._methods.odf.method import ODF_METHOD
from napari_dwi._methods.texture.method import TEXTURE_METHOD
from napari_dwi._methods.tracking.method import TRACK_METHOD

from .attachment import controller_of
from .correct import CorrectPanel
from .maps import MapsPanel
from .measure import MeasurePanel
from .odf import OdfPanel
from .scan import ScanPanel
from .texture import TexturePanel
from .tracks import TracksPanel


class Scan(ScanPanel):
    """The Scan panel of a viewer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(controller_of(napari_viewer))


class Correct(CorrectPanel):
    """The Correct panel of a viewer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(controller_of(napari_viewer))


class Maps(MapsPanel):
    """The Maps panel of a viewer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(controller_of(napari_viewer), MAPS_METHOD)


class Odf(OdfPanel):
    """The ODF panel of a viewer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(controller_of(napari_viewer), ODF_METHOD)


class Texture(TexturePanel):
    """The Texture panel of a viewer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(controller_of(napari_viewer), TEXTURE_METHOD)


class Tracks(TracksPanel):
    """The Tracks panel of a viewer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(controller_of(napari_viewer), TRACK_METHOD)


class Measure(MeasurePanel):
    """The Measure panel of a viewer."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(controller_of(napari_viewer))
