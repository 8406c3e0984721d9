"""Names for recipes: equal tokens promise equal values.

dask does the hashing. It is slow to import, so a token is worked out only when it is first
compared or printed, and a command that caches nothing never loads dask.
"""

import dataclasses
import uuid
from collections.abc import Mapping
from functools import partial
from pathlib import PurePath
from types import FunctionType, MethodType
from typing import Any

import numpy as np

_UNCHANGING = str, bytes, int, float, type(None), np.number, np.bool_, range, slice, PurePath, type


class Token:
    """The digest of some parts. It compares, hashes, prints and pickles as a string."""

    def __init__(self, parts: object) -> None:
        self._parts = parts
        self._digests: list[str] = []

    def __str__(self) -> str:
        parts = self._parts
        if not self._digests:
            # If two threads get here at once, the first digest holds for both.
            self._digests.append(_digest(parts))
            self._parts = None
        return self._digests[0]

    def __repr__(self) -> str:
        return repr(str(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Token | str) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def __dask_tokenize__(self) -> str:
        return str(self)


class Tokenized:
    """An object that never changes, and for which a token and a few plain values can stand."""

    def _identity(self) -> tuple[object, ...]:
        raise NotImplementedError

    def __dask_tokenize__(self) -> str:
        return repr(self._identity())


def tokenize(*parts: object) -> Token:
    """A name for ``parts`` as they are now: volumes, arrays, functions or anything else.

    Equal parts give equal tokens, also in another process. Parts that cannot be hashed reliably
    give a token that equals no other.
    """
    return Token(_snapshot(parts))


def _digest(parts: object) -> str:
    from dask.tokenize import TokenizationError
    from dask.tokenize import tokenize as dask_tokenize

    try:
        return dask_tokenize(parts, ensure_deterministic=True)
    except TokenizationError:
        return uuid.uuid4().hex


def _snapshot(value: Any) -> object:
    """``value`` in a form that cannot change before it is hashed."""
    if isinstance(value, (*_UNCHANGING, Token)):
        return value
    if isinstance(value, Tokenized):
        return "recipe", value._identity()
    if isinstance(value, np.ndarray):
        return _array_snapshot(value)
    if isinstance(value, list | tuple):
        return type(value).__qualname__, [_snapshot(item) for item in value]
    if type(value) is dict:
        return {key: _snapshot(item) for key, item in value.items()}
    if isinstance(value, Mapping):
        return type(value), _snapshot(list(value.items()))
    if isinstance(value, partial):
        return "partial", _snapshot([value.func, value.args, value.keywords])
    if isinstance(value, MethodType):
        return "method", _snapshot([value.__func__, value.__self__])
    if isinstance(value, FunctionType) and value.__closure__ is None:
        return value
    if dataclasses.is_dataclass(value):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return type(value), _snapshot(fields)
    return "digest", _digest(value)


def _array_snapshot(array: np.ndarray) -> object:
    """dask hashes an array's memory and shape, and misses whatever else tells two arrays apart."""
    if type(array) not in (np.ndarray, np.memmap) or array.dtype.hasobject:
        # Such as the mask of a masked array, or where one string ends and the next begins.
        return "digest", uuid.uuid4().hex
    # In C order, since a square matrix and its transpose have the same memory and shape.
    return np.array(array, order="C")
