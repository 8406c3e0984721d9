"""Diffusion MRI for napari, computed lazily.

``__init__.pyi`` lists the public API, so that editors see each name's true type. A name is imported
on first use, so ``import napari_dwi`` costs nothing and loads neither napari nor Qt.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
