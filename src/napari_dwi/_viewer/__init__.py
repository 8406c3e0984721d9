"""Keeps the layers of a napari viewer in step with a workspace. Knows nothing of panels."""
