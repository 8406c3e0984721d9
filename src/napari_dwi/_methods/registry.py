"""Every method, once. A new method is its own package and one entry here."""

from napari_dwi._core.errors import require_choice

from .declaration import Method, Output
from .maps.method import MAPS_METHOD
from .odf.method import ODF_METHOD
from .texture.method import TEXTURE_METHOD
from .tracking.method import TRACK_METHOD

# In the order of the panels and of the commands.
METHODS: list[Method] = [MAPS_METHOD, ODF_METHOD, TEXTURE_METHOD, TRACK_METHOD]


def output_names() -> list[str]:
    return [output.name for method in METHODS for output in method.outputs]


def find_output(name: str) -> tuple[Method, Output]:
    """The output of this name, and the method that makes it."""
    known = {output.name: (method, output) for method in METHODS for output in method.outputs}
    require_choice("thing to show", name, known)
    return known[name]
