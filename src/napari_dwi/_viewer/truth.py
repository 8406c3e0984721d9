"""Keep a layer's placeholder from being taken for its values."""

import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from napari.layers import Labels, Shapes, Surface

from . import compat
from .lazy_array import loader_of
from .records import record_of


def guard_value(layer: Any, settle: Callable[[], None]) -> None:
    """Make ``get_value`` wait for true values in a script, and give None to the status bar.

    napari also reads the value under the cursor on another thread, even while a slice is swapped.
    """
    is_ours = record_of(layer) is not None or loader_of(layer.data) is not None
    if not is_ours or isinstance(layer, Labels | Shapes):
        return
    if isinstance(layer, Surface):
        # Its values mean nothing, and napari would search every triangle at each move of the mouse.
        layer.get_value = lambda *_, **__: None
        return
    weak_layer, weak_settle = weakref.ref(layer), weakref.WeakMethod(settle)
    get_value = type(layer).get_value

    def guarded(*args: Any, **keywords: Any) -> Any:
        layer, settle = weak_layer(), weak_settle()
        is_main_thread = threading.current_thread() is threading.main_thread()
        is_script = is_main_thread and not compat.is_napari_itself(compat.caller())
        if is_script and settle is not None and not _is_true(layer):
            settle()
        loader = None if layer is None else loader_of(layer.data)
        if loader is not None and loader.is_withheld and compat.is_sliced_in_3d(layer):
            return None
        if _is_true(layer):
            with suppress(IndexError):
                return get_value(layer, *args, **keywords)
        return None

    layer.get_value = guarded


def _is_true(layer: Any) -> bool:
    loader = loader_of(layer.data)
    return layer.loaded and (loader is None or not loader.is_placeholder)
