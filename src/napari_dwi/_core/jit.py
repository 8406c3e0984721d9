"""The one way that kernels are compiled: cached on disk, and free of the GIL.

Importing this module imports numba, which is slow. So kernels live in modules of their own,
imported by the function that calls them.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import event

from .progress import COMPILING, Cancelled, report

# Everything that lets LLVM vectorise, but not the assumption that NaN and infinity never occur.
_FAST = {"nsz", "arcp", "contract", "reassoc"}
# No kernel is called through a C pointer, and the entry for that would take time to compile.
_OPTIONS = {"fastmath": _FAST, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function``; division by zero gives infinity, as in NumPy."""
    return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Reports that numba has begun to compile, which takes seconds."""

    def on_start(self, _: object) -> None:
        # Numba's own bookkeeping must not be interrupted; the next report cancels the work.
        with suppress(Cancelled):
            report(COMPILING)

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _CompileNotice())
