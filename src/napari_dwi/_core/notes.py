"""Things that the user should know of a result: a guess, a doubt, something left out.

Work calls `note`. A command prints notes and a panel shows them, by way of `noting`. With no
listener, as in a script, they are warnings of the logger ``napari_dwi``.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]

_listener: ContextVar[Listener | None] = ContextVar("note listener", default=None)


def note(text: str | None) -> None:
    """Tell the user ``text``, a whole sentence or two. Nothing is told if it is empty."""
    if text:
        (_listener.get() or logging.getLogger("napari_dwi").warning)(text)


@contextmanager
def noting(listener: Listener) -> Iterator[None]:
    """Pass the notes of the work inside to ``listener``, which any thread may call."""
    previous = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(previous)
