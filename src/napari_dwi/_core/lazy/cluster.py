"""Run a task on a dask cluster, and put whatever goes wrong there into one sentence."""

import time
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from typing import Any

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._version import __version__

from .threads import in_background
from .worker import Parcel, pack

# Seconds: between reports while we wait, and between counts of the workers.
_REPORT_EVERY, _COUNT_EVERY = 0.1, 1.0
# Seconds without a worker, and without a word from the scheduler, until the user is told.
NO_WORKERS_SECONDS, NO_ANSWER_SECONDS = 2.0, 15.0


class ClusterRunner:
    """One task on the cluster of ``client``: its items in progress, and the count of workers."""

    def __init__(self, client: Any, task: Callable[[Any], Any]) -> None:
        self._client, self._task = client, task
        self._address = getattr(client.scheduler, "address", "the cluster")
        self._entry = _make_entry(__version__)
        self._recipe: Any = None
        self._running: dict[int, tuple[Any, Any]] = {}
        self._told: set[str] = set()
        self._threads = 0
        self._count = in_background(client.nthreads)
        self._asked_at = self._had_workers_at = time.monotonic()

    @property
    def ahead(self) -> int:
        """How many items to keep in progress. It follows the workers as they come and go."""
        return 2 * max(1, self._threads)

    def start(self, number: int, item: Any) -> None:
        if self._recipe is None:
            # The recipe goes to the cluster once, as a task, so that it outlives any worker.
            self._recipe = self._submit(tuple, [pack(self._task)])
        self._running[number] = item, self._submit(self._entry, self._recipe, pack(item))

    def result(self, number: int, waiting: Callable[[], None]) -> Any:
        """The result of an item. ``waiting`` is called often meanwhile, and may raise."""
        from distributed import KilledWorker

        item, future = self._running[number]
        # dask's own wait cannot be cancelled, and is endless if the last worker has gone.
        fetch = in_background(future.result)
        self._watch_workers()
        while not wait([fetch], _REPORT_EVERY).done:
            waiting()
            self._require_scheduler()
            self._watch_workers()
        del self._running[number]
        try:
            outcome = fetch.result()
        except KilledWorker:
            raise InputError(
                f"The dask workers of {self._address} keep dying on one chunk, most likely for "
                "lack of memory; give them more, or fewer threads each."
            ) from None
        except (CancelledError, OSError):
            raise self._lost() from None
        except Exception:
            self._require_scheduler()
            raise
        return self._accept(item, outcome)

    def close(self) -> None:
        """Withdraw the items that are left."""
        for _, future in self._running.values():
            future.release()
        if self._recipe is not None:
            self._recipe.release()

    def _submit(self, function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return self._client.submit(function, *arguments, pure=False)
        except Exception:
            self._require_scheduler()
            raise

    def _accept(self, item: Any, outcome: dict[str, Any]) -> Any:
        worker = f"The dask worker at {outcome['worker']}"
        if "has" in outcome:
            raise InputError(
                f"{worker} has {outcome['has']}; "
                f"install version {__version__}, which runs here, on every worker."
            )
        if "unreadable" in outcome:
            # If the input itself is at fault, this raises the error that says so.
            self._task(item)
            cause = outcome["unreadable"].partition(";")[0]
            raise InputError(
                f"{worker} cannot read what this machine can ({cause}); "
                "put the scan under the same path on every worker."
            )
        for text in outcome["notes"]:
            note(text)
        return outcome["result"]

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost() from None

    def _lost(self) -> InputError:
        return InputError(
            f"The dask scheduler at {self._address} went away or dropped the work; "
            "check that it is running, and start again."
        )

    def _watch_workers(self) -> None:
        """Keep count of the workers' threads, and say why if nothing can move."""
        now = time.monotonic()
        if not self._count.done():
            if now - self._asked_at > NO_ANSWER_SECONDS:
                self._tell(f"The dask scheduler at {self._address} does not answer; waiting.")
            return
        # A count that failed is no news: the client finds out by itself if the scheduler is lost.
        if self._count.exception() is None:
            self._threads = sum(self._count.result().values())
        if self._threads:
            self._had_workers_at = now
        elif self._asked_at - self._had_workers_at > NO_WORKERS_SECONDS:
            self._tell(f"The dask scheduler at {self._address} has no workers; waiting for one.")
        if now - self._asked_at > _COUNT_EVERY:
            self._count, self._asked_at = in_background(self._client.nthreads), now

    def _tell(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            note(text)


def _make_entry(version: str) -> Callable[[tuple[Parcel], Parcel], dict[str, Any]]:
    """The function that workers run. Being local, it is sent whole, so it needs no napari-dwi."""

    def napari_dwi_chunk(recipe: tuple[Parcel], item: Parcel) -> dict[str, Any]:
        from distributed import get_worker

        worker = get_worker().address
        try:
            from napari_dwi._version import __version__ as installed
        except ImportError:
            return {"worker": worker, "has": "no napari-dwi"}
        if installed != version:
            return {"worker": worker, "has": f"version {installed} of napari-dwi"}
        try:
            from napari_dwi._core.lazy.worker import run_packed
        except ImportError:
            return {"worker": worker, "has": "another build of napari-dwi"}
        return {"worker": worker, **run_packed(recipe[0], item)}

    return napari_dwi_chunk
