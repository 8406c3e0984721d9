"""The mathematics: one package a method. None of them knows a file or napari."""
