"""Answer a NumPy index from a function that reads boxes."""

from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from napari_dwi._core.grid import Region, Shape

from .executor import run_in_order

Reader = Callable[[Region], np.ndarray]


def basic_index(key: Any, shape: Sequence[int]) -> list[int | range] | None:
    """A NumPy index as one integer or range for each axis; None if it is anything fancier."""
    parts = list(key) if isinstance(key, tuple) else [key]
    dots = [place for place, part in enumerate(parts) if part is Ellipsis]
    if len(dots) == 1:
        parts[dots[0] : dots[0] + 1] = [slice(None)] * (len(shape) - len(parts) + 1)
    parts += [slice(None)] * (len(shape) - len(parts))
    plain = all(isinstance(p, slice | int | np.integer) and not isinstance(p, bool) for p in parts)
    if not plain or len(parts) != len(shape):
        return None
    return [range(size)[part] for part, size in zip(parts, shape, strict=True)]


def without_new_axes(key: Any) -> tuple[Any, ...]:
    """An index less its `numpy.newaxis` entries, which change the shape but not the values."""
    parts = key if isinstance(key, tuple) else (key,)
    return tuple(part for part in parts if part is not None)


def is_small(spans: Sequence[range], chunks: Shape) -> bool:
    """Whether the box around these voxel indices is one slice, or no larger than a chunk."""
    sides = [abs(span[-1] - span[0]) + 1 for span in spans]
    return min(sides) == 1 or bool(np.prod(sides) <= np.prod(chunks))


def read_spans(read: Reader, spans: Sequence[range]) -> np.ndarray:
    """The voxels at three ranges of indices, from the one box around them."""
    x, y, z = (slice(min(span[0], span[-1]), max(span[0], span[-1]) + 1) for span in spans)
    return read((x, y, z))[tuple(slice(None, None, span.step) for span in spans)]


def fill_by_chunks(
    values: np.ndarray, read: Reader, spans: Sequence[range], chunks: Shape, label: str
) -> None:
    """Fill ``values`` with the voxels at three ranges of indices, with progress.

    Each piece lies within one chunk, and chunks that hold none of the voxels are not read.
    """
    along_x, along_y, along_z = map(_cut_at_chunks, spans, chunks)
    places = [(x, y, z) for z, y, x in product(along_z, along_y, along_x)]
    pieces = [(spans[0][x], spans[1][y], spans[2][z]) for x, y, z in places]
    with closing(run_in_order(partial(read_spans, read), pieces, label, cluster=True)) as blocks:
        for place, block in zip(places, blocks, strict=True):
            values[place] = block


def _cut_at_chunks(span: range, chunk: int) -> list[slice]:
    """Slices of ``span``, each with the indices that fall into one chunk."""
    homes = [index // chunk for index in span]
    changes = [place for place in range(1, len(span)) if homes[place] != homes[place - 1]]
    return [slice(start, stop) for start, stop in pairwise([0, *changes, len(span)])]
