"""Layer data that never keeps the window waiting.

A layer holds a dask array, and anyone who indexes it gets true values. napari's own slicing, which
runs on the GUI thread, is answered differently: from the cache, or after a short wait for a
background job, or else with a stand-in that is replaced when the job is done.
"""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np
from dask import delayed

from napari_dwi._core.grid import Region, Shape, as_shape, box, plane, sizes, starts, stops
from napari_dwi._core.lazy import (
    Cached,
    Volume,
    basic_index,
    cached,
    channel_count,
    chunk_shape,
    compute,
    pick_channels,
    read_box,
    tokenize,
)
from napari_dwi._core.progress import report

from .jobs import Job, Jobs

_PATIENCE, _GLANCE = 0.1, 0.015  # seconds
_AHEAD = 3
# A volume of a series, or None; and the corners of a box.
_Key = tuple[int | None, Shape, Shape]


class Feed:
    """A volume on a display grid, as an array (Z, Y, X), (Z, Y, X, RGB) or (N, Z, Y, X)."""

    def __init__(
        self, volume: Volume, title: str, *, series: bool = False, preview: Volume | None = None
    ) -> None:
        self.volume, self.title, self._series = volume, title, series
        self.shape = (channel_count(volume), *volume.grid.shape) if series else volume.shape
        self.dtype, self.ndim = volume.dtype, volume.ndim
        self.preview = None if preview is None else Feed(preview, f"{title} preview")
        self._parts: dict[int | None, Cached] = {}
        self._jobs: Jobs | None = None
        self._job: Job | None = None
        self._arrived: Callable[[], None] = lambda: None
        self._change = threading.Condition()
        self._queue: list[_Key] = []
        self._asked: _Key | None = None
        self._working: _Key | None = None
        self._last: tuple[_Key, np.ndarray] | None = None
        self._seconds = 0.0
        # Whether what napari was last given is a stand-in.
        self.owing = False

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self.volume, self.title, self._series)

    def __getitem__(self, key: Any) -> np.ndarray:
        spans = basic_index(key, self.shape)
        if spans is None:
            return np.asarray(self.array())[key]
        key = [s if isinstance(s, int) else _as_slice(s) for s in spans]
        if not self._series:
            return self.volume[tuple(key)]
        block = self.volume[(*key[1:], key[0])]
        return block if isinstance(key[0], int) else np.moveaxis(block, -1, 0)

    def array(self) -> "LiveArray":
        tile = chunk_shape(self.volume)
        chunks = (1, *tile) if self._series else (*tile, -1)[: self.ndim]
        name = f"dwi-layer-{tokenize(self.volume, self._series)}"
        meta = np.empty((0,) * self.ndim, self.dtype)
        plain = da.from_array(self, chunks, name=name, fancy=False, meta=meta)
        live = LiveArray(plain.dask, plain.name, plain.chunks, meta=meta)
        live.feed = self
        return live

    def serve(self, jobs: Jobs, arrived: Callable[[], None]) -> None:
        """From now on compute in the background, and call ``arrived`` to replace a stand-in."""
        self._jobs, self._arrived = jobs, arrived
        if self.preview is not None:
            self.preview.serve(jobs, arrived)

    def stop(self) -> None:
        with self._change:
            self._queue, self._asked, self._last, self.owing = [], None, None, False
            if self._job is not None:
                self._job.cancelled = True
        if self.preview is not None:
            self.preview.stop()

    def picture(self, index: Any) -> np.ndarray:
        """What to draw now, for an index that picks a plane or a whole volume."""
        spans = basic_index(index, self.shape)
        if self._jobs is None or spans is None or (self._series and not isinstance(spans[0], int)):
            return self[index]
        channel, space = (spans[0], spans[1:4]) if self._series else (None, spans[:3])
        ends = np.array([(s, s + 1) if isinstance(s, int) else (s.start, s.stop) for s in space])
        start, stop = (as_shape(corner) for corner in ends.T)
        key = channel if isinstance(channel, int) else None, start, stop
        flat = [axis for axis, span in enumerate(space) if isinstance(span, int)]
        values = self._await(key, flat)
        if values is None and self.preview is not None and flat:
            return self.preview.picture(index)
        if values is None:
            # napari would upload every voxel of an empty volume.
            shape = sizes(box(*ends.T)) if flat else (2, 2, 2)
            values = np.zeros((*shape, *self.shape[3 + self._series :]), self.dtype)
        return values.squeeze(tuple(flat))

    def _await(self, key: _Key, flat: list[int]) -> np.ndarray | None:
        with self._change:
            ahead = self._ahead(key, flat[0]) if len(flat) == 1 else []
            values = self._held(key)
            self._asked, self.owing = key, False
            self._queue = [one for one in (key, *ahead) if self._held(one) is None]
            if self._job is not None and self._working != key and _is_whole(self._working):
                self._job.cancelled = True
            self._start()
            if values is None:
                patience = _PATIENCE if flat and self._seconds < _PATIENCE else _GLANCE
                self._change.wait_for(lambda: self._held(key) is not None, patience)
                values = self._held(key)
            self.owing = values is None
            if self._job is not None:
                self._job.quiet = not self.owing
            return values

    def _ahead(self, key: _Key, axis: int) -> list[_Key]:
        """The next planes, if the user is scrolling and they are not too dear."""
        before = self._asked
        if before is None or before[0] != key[0] or self._seconds > 1:
            return []
        step = key[1][axis] - before[1][axis]
        if sizes(box(*before[1:])) != sizes(box(*key[1:])) or abs(step) > 8:
            return []
        if step == 0:
            return [one for one in self._queue if one != key]
        shape = self.volume.grid.shape
        places = [key[1][axis] + step * count for count in range(1, _AHEAD + 1)]
        regions = [plane(shape, axis, place) for place in places if 0 <= place < shape[axis]]
        return [(key[0], starts(region), stops(region)) for region in regions]

    def _part(self, channel: int | None) -> Cached:
        if channel not in self._parts:
            volume = self.volume if channel is None else pick_channels(self.volume, [channel])
            self._parts[channel] = cached(volume)
        return self._parts[channel]

    def _held(self, key: _Key) -> np.ndarray | None:
        if self._last is not None and self._last[0] == key:
            return self._last[1]
        values = self._part(key[0]).peek(box(*key[1:]))
        return values[..., 0] if self._series and values is not None else values

    def _start(self) -> None:
        if self._queue and self._jobs is not None and (self._job is None or self._job.cancelled):
            self._job = job = Job(self.title, quiet=True)
            self._jobs.start(job, lambda: self._work(job))

    def _work(self, job: Job) -> None:
        try:
            while (key := self._take(job)) is not None:
                job.started, job.share, job.step = time.monotonic(), None, ""
                values = self._compute(key[0], box(*key[1:]))
                with self._change:
                    if not _is_whole(key):
                        self._seconds = time.monotonic() - job.started
                    if key == self._asked:
                        self._last = key, values[..., 0] if self._series else values
                        self._change.notify_all()
                        if self.owing and self._jobs is not None:
                            self._jobs.post(self._arrived)
                        job.quiet = True
        finally:
            with self._change:
                self._job = None if self._job is job else self._job

    def _take(self, job: Job) -> _Key | None:
        report(self.title)
        with self._change:
            self._queue = [one for one in self._queue if self._held(one) is None]
            self._working = self._queue.pop(0) if self._queue else None
            if self._working is None and self._job is job:
                self._job = None
            return self._working

    def _compute(self, channel: int | None, region: Region) -> np.ndarray:
        part = self._part(channel)
        if min(sizes(region)) == 1:
            return read_box(part, region)
        return np.ascontiguousarray(compute(part._source, region, "Computing the volume"))


def _is_whole(key: _Key | None) -> bool:
    return key is not None and min(sizes(box(*key[1:]))) > 1


def _as_slice(span: range) -> slice:
    return slice(span.start, None if span.stop < 0 else span.stop, span.step) if span else slice(0)


def _revive(volume: Volume, title: str, series: bool) -> Feed:
    return Feed(volume, title, series=series)


class LiveArray(da.Array):
    """A dask array whose chunks follow the plane that is asked for."""

    feed: Feed

    def __getitem__(self, key: Any) -> Any:
        if sys._getframe(1).f_globals.get("__name__") == "napari.layers._scalar_field._slice":
            return self.feed.picture(key)
        spans = basic_index(key, self.shape)
        space = [] if spans is None else spans[self.feed._series :][:3]
        if spans is None or not any(isinstance(span, int) for span in space):
            return super().__getitem__(key)
        shape = [len(span) for span in spans if isinstance(span, range)]
        source = delayed(self.feed, name=f"source-{self.name}", traverse=False)
        return da.from_delayed(source[key], shape, self.dtype)

    def __deepcopy__(self, _: object) -> "LiveArray":
        return self
