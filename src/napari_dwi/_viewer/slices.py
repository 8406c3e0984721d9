"""Slices for napari that never keep the window waiting.

napari slices on the GUI thread. It is answered from the cache, or after a short wait for a
background job, or else with a placeholder that is replaced when the job is done. While the
kernels of the tensor are not ready, the placeholder of its maps is a draft in plain NumPy.
"""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from napari_dwi._core.grid import Region, Shape, as_shape, box, plane, sizes, starts, stops
from napari_dwi._core.lazy import (
    Cached,
    Volume,
    basic_index,
    cached,
    channel_count,
    compute,
    pick_channels,
    read_box,
)
from napari_dwi._core.progress import report
from napari_dwi._core.warm_up import drafting
from napari_dwi._methods.tensor import FIT_WARM_UP
from napari_dwi._workspace.jobs import Job, Jobs

# How long the GUI thread waits, in seconds: for a slice that is likely to come, and for others.
_PATIENCE, _GLANCE = 0.1, 0.015
_PLANES_AHEAD = 3
# A longer jump is no scrolling, and dearer planes are not worth guessing at.
_LONGEST_STEP, _DEAREST_SECONDS = 8, 1.0


class _Request(NamedTuple):
    """A plane or a whole volume that napari wants."""

    channel: int | None  # which volume of a series
    start: Shape
    stop: Shape

    @property
    def region(self) -> Region:
        return box(self.start, self.stop)

    @property
    def is_whole(self) -> bool:
        return min(sizes(self.region)) > 1


class SliceLoader:
    """The slices of a volume on a display grid: (Z, Y, X), (Z, Y, X, RGB) or (N, Z, Y, X)."""

    def __init__(
        self, volume: Volume, title: str, *, series: bool = False, preview: Volume | None = None
    ) -> None:
        self.volume, self.title, self.is_series = volume, title, series
        self.shape = (channel_count(volume), *volume.grid.shape) if series else volume.shape
        self.dtype, self.ndim = volume.dtype, volume.ndim
        self.preview = None if preview is None else SliceLoader(preview, f"{title} preview")
        # Whether what napari was last given is a placeholder.
        self.is_placeholder = False
        # Whether the 3D view shows something else in place of the volume, which is then not made.
        self.is_withheld = False
        self._cached: dict[int | None, Cached] = {}
        self._jobs: Jobs | None = None
        self._job: Job | None = None
        self._arrived: Callable[[], None] = lambda: None
        self._change = threading.Condition()
        self._queue: list[_Request] = []
        self._asked: _Request | None = None
        self._working: _Request | None = None
        self._last: tuple[_Request, np.ndarray] | None = None
        self._draft: tuple[_Request, np.ndarray] | None = None
        self._seconds_a_plane = 0.0

    @property
    def is_draft(self) -> bool:
        """Whether the placeholder is a rough version of the true values."""
        return self.is_placeholder and self._draft_of(self._asked) is not None

    @property
    def is_blank(self) -> bool:
        """Whether the placeholder is empty: neither a draft nor a preview."""
        has_preview = self.preview is not None and not self.preview.is_blank
        return self.is_placeholder and not self.is_draft and not has_preview

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self.volume, self.title, self.is_series)

    def __getitem__(self, key: Any) -> np.ndarray:
        """True values for integers and slices, computed on this thread."""
        spans = basic_index(key, self.shape)
        if spans is None:
            return self[...][key]
        key = [span if isinstance(span, int) else _as_slice(span) for span in spans]
        if not self.is_series:
            return self.volume[tuple(key)]
        block = self.volume[(*key[1:], key[0])]
        return block if isinstance(key[0], int) else np.moveaxis(block, -1, 0)

    def plane(self, channel: int | None, axis: int, index: int) -> np.ndarray:
        """True values, computed on this thread and shared with napari's own slices."""
        region = plane(self.volume.grid.shape, axis, index)
        values = read_box(self._cached_source(channel), region).squeeze(axis)
        return values[..., 0] if self.is_series else values

    def serve(self, jobs: Jobs, arrived: Callable[[], None]) -> None:
        """From now on compute in the background, and call ``arrived`` to replace a placeholder."""
        self._jobs, self._arrived = jobs, arrived
        if self.preview is not None:
            self.preview.serve(jobs, arrived)

    def stop(self) -> None:
        with self._change:
            self._queue, self._asked, self._last, self.is_placeholder = [], None, None, False
            if self._job is not None:
                self._job.cancelled = True
        if self.preview is not None:
            self.preview.stop()

    def slice_to_draw(self, index: Any) -> np.ndarray:
        """What to draw now, for an index that picks a plane or a whole volume."""
        spans = basic_index(index, self.shape)
        if self._jobs is None or spans is None:
            return self[index]
        channel, space = None, spans[:3]
        if self.is_series:
            if not isinstance(spans[0], int):
                return self[index]
            channel, space = spans[0], spans[1:4]
        ends = np.array([(s, s + 1) if isinstance(s, int) else (s.start, s.stop) for s in space])
        request = _Request(channel, as_shape(ends[:, 0]), as_shape(ends[:, 1]))
        flat_axes = [axis for axis, span in enumerate(space) if isinstance(span, int)]
        if self.is_withheld and not flat_axes:
            self.stop()
            values = None
        else:
            values = self._wait_briefly(request, flat_axes)
        if values is None and self.preview is not None and flat_axes:
            return self.preview.slice_to_draw(index)
        if values is None:
            # napari would upload every voxel of an empty volume.
            shape = sizes(request.region) if flat_axes else (1, 1, 1)
            colours = () if self.is_series else self.shape[3:]
            values = np.zeros((*shape, *colours), self.dtype)
        return values.squeeze(tuple(flat_axes))

    def _wait_briefly(self, request: _Request, flat_axes: list[int]) -> np.ndarray | None:
        with self._change:
            ahead = self._planes_ahead(request, flat_axes[0]) if len(flat_axes) == 1 else []
            values = self._at_hand(request)
            self._asked, self.is_placeholder = request, False
            self._queue = [one for one in (request, *ahead) if self._at_hand(one) is None]
            working = self._working
            if self._job is not None and working and working != request and working.is_whole:
                self._job.cancelled = True
            self._start()
            if values is None:
                is_likely = bool(flat_axes) and self._seconds_a_plane < _PATIENCE
                patience = _PATIENCE if is_likely else _GLANCE
                self._change.wait_for(lambda: self._has_picture(request), patience)
                values = self._at_hand(request)
            self.is_placeholder = values is None
            if self._job is not None:
                self._job.quiet = not self.is_placeholder
            return self._draft_of(request) if values is None else values

    def _has_picture(self, request: _Request) -> bool:
        return self._at_hand(request) is not None or self._draft_of(request) is not None

    def _draft_of(self, request: _Request | None) -> np.ndarray | None:
        draft = self._draft
        return draft[1] if draft is not None and draft[0] == request else None

    def _planes_ahead(self, request: _Request, axis: int) -> list[_Request]:
        """The next planes, if the user is scrolling and they are not too dear."""
        before = self._asked
        if before is None or before.channel != request.channel:
            return []
        step = request.start[axis] - before.start[axis]
        is_scrolling = sizes(before.region) == sizes(request.region) and abs(step) <= _LONGEST_STEP
        if not is_scrolling or self._seconds_a_plane > _DEAREST_SECONDS:
            return []
        if step == 0:
            return [one for one in self._queue if one != request]
        shape = self.volume.grid.shape
        places = [request.start[axis] + step * count for count in range(1, _PLANES_AHEAD + 1)]
        regions = [plane(shape, axis, place) for place in places if 0 <= place < shape[axis]]
        return [_Request(request.channel, starts(region), stops(region)) for region in regions]

    def _source(self, channel: int | None) -> Volume:
        return self.volume if channel is None else pick_channels(self.volume, [channel])

    def _cached_source(self, channel: int | None) -> Cached:
        if channel not in self._cached:
            self._cached[channel] = cached(self._source(channel))
        return self._cached[channel]

    def _at_hand(self, request: _Request) -> np.ndarray | None:
        if self._last is not None and self._last[0] == request:
            return self._last[1]
        values = self._cached_source(request.channel).peek(request.region)
        return values[..., 0] if self.is_series and values is not None else values

    def _start(self) -> None:
        if self._queue and self._jobs is not None and (self._job is None or self._job.cancelled):
            self._job = job = Job(self.title, quiet=True)
            self._jobs.start(job, lambda: self._work(job))

    def _work(self, job: Job) -> None:
        try:
            while (request := self._take(job)) is not None:
                job.started, job.share, job.step = time.monotonic(), None, ""
                values = self._compute(request)
                if values is None:
                    continue
                with self._change:
                    was_drafted, self._draft = self._draft_of(request) is not None, None
                    if not request.is_whole and not was_drafted:
                        self._seconds_a_plane = time.monotonic() - job.started
                    if request == self._asked:
                        self._last = request, values[..., 0] if self.is_series else values
                        self._change.notify_all()
                        if self.is_placeholder and self._jobs is not None:
                            self._jobs.post(self._arrived)
                        job.quiet = True
        finally:
            with self._change:
                if self._job is job:
                    self._job = None

    def _take(self, job: Job) -> _Request | None:
        report(self.title)
        with self._change:
            self._queue = [one for one in self._queue if self._at_hand(one) is None]
            self._working = self._queue.pop(0) if self._queue else None
            if self._working is None and self._job is job:
                self._job = None
            return self._working

    def _compute(self, request: _Request) -> np.ndarray | None:
        """True values; None if the user has moved on while the kernels were getting ready."""
        if not request.is_whole:
            if FIT_WARM_UP.is_under_way and self.preview is None:
                return self._draft_and_compute(request)
            return read_box(self._cached_source(request.channel), request.region)
        whole = compute(self._source(request.channel), request.region, "Computing the volume")
        return np.ascontiguousarray(whole)

    def _draft_and_compute(self, request: _Request) -> np.ndarray | None:
        if request != self._asked:
            return None
        source = self._cached_source(request.channel)
        with drafting() as draft:
            values = read_box(source, request.region)
        if not draft.is_rough:
            return values
        with self._change:
            self._draft = request, values[..., 0] if self.is_series else values
            self._change.notify_all()
            if self.is_placeholder and self._jobs is not None:
                self._jobs.post(self._arrived)
        FIT_WARM_UP.wait(lambda: request == self._asked)
        return None if FIT_WARM_UP.is_under_way else read_box(source, request.region)


def _as_slice(span: range) -> slice:
    return slice(span.start, None if span.stop < 0 else span.stop, span.step) if span else slice(0)


def _revive(volume: Volume, title: str, series: bool) -> SliceLoader:
    return SliceLoader(volume, title, series=series)
