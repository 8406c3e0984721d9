"""What has been learnt from a scan, kept so that each output need not learn it anew."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

from napari_dwi._core.lazy import tokenize
from napari_dwi._core.lazy.threads import SINGLE_THREADED_BLAS
from napari_dwi._core.scan import Scan, before_denoising

T = TypeVar("T")

_MOST = 16
_known: OrderedDict[object, Any] = OrderedDict()
_lock = threading.Lock()


def remembered(learn: Callable[[Scan], T], scan: Scan) -> T:
    """``learn(scan)``, which must be small, and follow from the noisy images, table and mask."""
    key = learn, str(tokenize(before_denoising(scan), scan.gradients, scan.mask))
    with _lock:
        found = _known.get(key)
    if found is None:
        # BLAS rounds otherwise on several threads, and other jobs change their number.
        with SINGLE_THREADED_BLAS:
            found = learn(scan)
        with _lock:
            _known[key] = found
            if len(_known) > _MOST:
                _known.popitem(last=False)
    return found
