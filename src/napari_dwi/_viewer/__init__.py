"""Results as napari layer data: the display frame, limits, colours and glyphs. No Qt."""
