"""Slices of the layers as RGBA pictures, made off the GUI thread and without OpenGL.

They serve the side views, the slices of the 3D view, and 2D figures.
"""

from .pane import Box, Pane
from .sheets import Sheet, compose, image_sheet
from .snapshot import Snapshot

__all__ = ["Box", "Pane", "Sheet", "Snapshot", "compose", "image_sheet"]
