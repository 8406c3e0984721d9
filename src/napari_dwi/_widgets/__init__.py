"""The panels, napari's reader and writers, and the interface for scripts. All of them thin."""
