"""What all commands share: their common options, progress, notes and errors."""

import io
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import copy_context
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal, NoReturn, TextIO

import typer

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import using
from napari_dwi._core.notes import note, noting
from napari_dwi._core.options import Options, note_unused, option
from napari_dwi._core.progress import COMPILING, watching
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io import read_scan, read_tracks
from napari_dwi._workspace.prepare import Preparation, ReadOptions, prepare, unused_steps

# As a shell reports these signals: 128 and the signal's number.
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141

ScanPaths = Annotated[
    list[Path],
    typer.Argument(metavar="SCAN", help="A file or folder; several are joined into one scan."),
]
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")]
OptionalTable = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="CSV", help="Where to write; by default it is printed."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@dataclass(frozen=True, kw_only=True)
class Running(Options):
    """Where the work runs."""

    threads: int | None = option(
        None, "Threads", "The number of threads; by default one a core.", between=(1, 4096)
    )
    scheduler: str | None = option(None, "Scheduler", "The address of a dask scheduler to run on.")

    def __call__(self) -> AbstractContextManager[None]:
        """The context in which work runs there."""
        return using(threads=self.threads, scheduler=self.scheduler)


@dataclass(frozen=True, kw_only=True)
class Replacing(Options):
    """Whether outputs may replace earlier ones."""

    force: bool = option(False, "Force", "Replace outputs that exist, but never an input.")


@dataclass(frozen=True, kw_only=True)
class Writing(Replacing):
    """How a folder of volumes is written."""

    format: Literal["nii.gz", "nii", "zarr"] = option("nii.gz", "Format", "The kind of file.")


class _NotePrinter:
    """Prints each note once, however many chunks or maps give it."""

    def __init__(self) -> None:
        self._printed: set[str] = set()

    def __call__(self, text: str) -> None:
        if text not in self._printed:
            self._printed.add(text)
            _tell(f"Note: {text}")


def open_scan(paths: list[Path], reading: ReadOptions, steps: Preparation | None = None) -> Scan:
    """Read a scan, print its notes, and take it through any ``steps``."""
    scan = read_scan(paths, **asdict(reading))
    for text in scan.notes:
        note(text)
    if steps is None:
        return scan
    note_unused(steps, unused_steps(steps))
    return prepare(scan, steps)


def open_tracks(path: Path, reference: Scan | None) -> Tractogram:
    """Read streamlines, and print their notes."""
    tracks = read_tracks(path, reference=reference)
    for text in tracks.notes:
        note(text)
    return tracks


@contextmanager
def keeping_notes() -> Iterator[list[str]]:
    """Collect the notes for the sidecars, such as a region's threshold, and still print them."""
    kept: list[str] = []
    outside = copy_context()

    def keep(text: str) -> None:
        if text not in kept:
            kept.append(text)
        outside.copy().run(note, text)

    with noting(keep):
        yield kept


def named_inputs(paths: Iterable[Path], reading: ReadOptions, steps: Preparation) -> list[Path]:
    """The files that a command names for reading: all that is known before any is opened."""
    tables = [Path(name) for name in (reading.bval, reading.bvec, reading.grad) if name]
    masks = [] if steps.mask_file is None else [steps.mask_file]
    reverse = [] if steps.reverse is None else [Path(steps.reverse)]
    return [*paths, *tables, *masks, *reverse]


def list_files(files: Iterable[Path]) -> None:
    """Print the names of ``files`` but not their sidecars, byte for byte, for scripts to use."""
    lines = b"".join(os.fsencode(file) + b"\n" for file in files if file.suffix != ".json")
    if os.name == "posix" and hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(lines)
    else:
        print(os.fsdecode(lines), end="")


@contextmanager
def reporting() -> Iterator[None]:
    """Show progress, and turn what the user can put right into one line and an exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                # A batch system stops jobs with this signal; half-written files must go too.
                before = signal.signal(signal.SIGTERM, signal.default_int_handler)
                stack.callback(signal.signal, signal.SIGTERM, before)
            stack.enter_context(noting(_NotePrinter()))
            is_terminal = sys.stderr is not None and sys.stderr.isatty()
            stack.enter_context(watching(_Bar(stack) if is_terminal else _Quiet()))
            yield
        # Now, since a failure on leaving Python could no longer be handled.
        print(end="", flush=True)
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("There is not enough memory; use fewer threads, seeds or upsampling.")
    except OSError as error:
        try:
            print(end="", flush=True)
        except OSError:
            _discard(sys.stdout)
        if isinstance(error, BrokenPipeError):
            # The reader has seen enough, as in "napari-dwi info dwi.nii | head".
            raise typer.Exit(_EXIT_BROKEN_PIPE) from None
        subject = (
            f"{error.filename} cannot be used" if error.filename else "Reading or writing failed"
        )
        _fail(f"{subject} ({error.strerror or error}); check names, permissions and free space.")
    except KeyboardInterrupt:
        _tell("Stopped; no unfinished file is left.")
        raise typer.Exit(_EXIT_INTERRUPTED) from None


def _fail(cause: str) -> NoReturn:
    _tell(f"Error: {cause}")
    raise typer.Exit(1) from None


def _tell(text: str) -> None:
    """Print on the error stream. If nobody reads that any more, the work goes on."""
    if sys.stderr is not None:
        try:
            print(text, file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Send what is left in ``stream``, and all that follows, nowhere."""
    with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


class _Quiet:
    """For logs: no bar, only the one thing that makes a run surprisingly slow."""

    def __init__(self) -> None:
        self._told = False

    def __call__(self, label: str, done: float, total: float) -> None:
        if label == COMPILING and not self._told:
            self._told = True
            # Not by `note`: it is about this run, and no sidecar should keep it.
            _tell(f"Note: {label}.")


class _Bar:
    """One line for the outermost step that is under way. It is gone when results are printed."""

    def __init__(self, stack: ExitStack) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        console = Console(stderr=True, soft_wrap=True)
        self._progress = Progress(
            *columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()
        )
        self._task = self._progress.add_task("")
        stack.callback(self._progress.stop)

    def __call__(self, label: str, done: float, total: float) -> None:
        if label == COMPILING or threading.current_thread() is threading.main_thread():
            self._progress.update(self._task, description=label, completed=done, total=total or 1)
            if 0 < total <= done:
                self._progress.stop()
            else:
                self._progress.start()
