"""Fetch published files by pooch, and check them. Whoever calls `fetch` has asked the user."""

import hashlib
import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import report
from napari_dwi._core.settings import cache_folder

from .places import check_folder, is_file

_PIECE_BYTES = 2**16
_PATIENCE_SECONDS = 30
_TABLE_DECIMALS = 4


@dataclass(frozen=True)
class RemoteFile:
    """A file's name, its size in bytes, and its SHA-256."""

    name: str
    size: int
    sha256: str
    # A table of numbers is checked by `table_digest`, so that its spacing does not matter.
    is_table: bool = False


@dataclass(frozen=True)
class Download:
    """Files that belong together, where they are published, and on what terms."""

    title: str
    folder_name: str
    address: str
    files: tuple[RemoteFile, ...]
    credit: str

    @property
    def folder(self) -> Path:
        return cache_folder() / self.folder_name

    @property
    def missing(self) -> list[RemoteFile]:
        """The files that are absent or damaged."""
        return [file for file in self.files if not _is_whole(self.folder / file.name, file)]

    @property
    def offer(self) -> str:
        """What the user must see before agreeing."""
        megabytes = sum(file.size for file in self.files) / 1e6
        return (
            f"{self.title} is not on this computer yet. It takes {megabytes:.1f} MB.\n\n"
            f"{self.credit}\n\nFrom: {self.address}\nTo: {self.folder}"
        )

    @property
    def by_hand(self) -> str:
        """What to put where on a computer with no network, as the end of a sentence."""
        names = ", ".join(file.name for file in self.missing)
        return f"get {names} from {self.address}/ in another way, and put them into {self.folder}"

    def refusal(self, how: str) -> str:
        """The error for a script that has not agreed. ``how`` tells it how to."""
        return f"{self.offer}\n\nTo accept and download it, {how}. With no network, {self.by_hand}."


def fetch(download: Download) -> Path:
    """Download the files that are missing, each whole or not at all. Returns their folder."""
    missing = download.missing
    if missing:
        check_folder(download.folder)
    for file in missing:
        try:
            _fetch_file(download, file)
        except OSError as error:
            raise _failure(download, file, _cause(error)) from None
        except ValueError:
            raise _failure(download, file, "what came has the wrong checksum") from None
    return download.folder


def read_table(path: Path) -> np.ndarray:
    """A text file's numbers in long rows, whether they stand in rows or in columns."""
    rows = [line.split() for line in path.read_text("latin-1").splitlines() if line.strip()]
    numbers = np.array(rows, float, ndmin=2)
    return numbers.T if numbers.shape[0] > numbers.shape[1] else numbers


def table_digest(path: Path) -> str:
    """The SHA-256 of a text file's numbers, rounded."""
    # Adding zero takes the sign off a negative zero.
    rounded = read_table(path).round(_TABLE_DECIMALS) + 0.0
    return hashlib.sha256(rounded.astype("<f8").tobytes("C")).hexdigest()


def _fetch_file(download: Download, file: RemoteFile) -> None:
    import pooch

    def downloader(address: str, draft: str, _: object) -> None:
        progress = _Progress(file)
        http = pooch.HTTPDownloader(progress, _PIECE_BYTES, timeout=_PATIENCE_SECONDS)
        http(address, draft, None)
        if not _is_whole(Path(draft), file):
            raise ValueError(file.name)

    # It would print each address and hash; we report progress ourselves.
    pooch.get_logger().setLevel(logging.WARNING)
    report(f"Downloading {file.name}", 0, file.size)
    (download.folder / file.name).unlink(missing_ok=True)
    known_hash = None if file.is_table else f"sha256:{file.sha256}"
    address = f"{download.address}/{file.name}"
    pooch.retrieve(address, known_hash, file.name, download.folder, downloader=downloader)


class _Progress:
    """What pooch takes for a progress bar. It stops a download that is cancelled or endless."""

    def __init__(self, file: RemoteFile) -> None:
        self._file, self._done, self.total = file, 0, 0

    def update(self, count: int) -> None:
        if self._done > 2 * self._file.size + _PIECE_BYTES:
            raise ValueError(self._file.name)
        self._done += count
        report(f"Downloading {self._file.name}", min(self._done, self._file.size), self._file.size)

    def reset(self) -> None:
        self._done = 0

    def close(self) -> None:
        pass


def _is_whole(path: Path, file: RemoteFile) -> bool:
    if not is_file(path):
        return False
    if not file.is_table:
        with path.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest() == file.sha256
    try:
        return table_digest(path) == file.sha256
    except ValueError:
        return False


def _cause(error: OSError) -> str:
    """The errors of requests are OSErrors too, with pages of text."""
    status = getattr(getattr(error, "response", None), "status_code", None)
    if status is not None:
        return f"the server answered {status}"
    return error.strerror or "there is no connection, or it broke"


def _failure(download: Download, file: RemoteFile, cause: str) -> InputError:
    return InputError(
        f"{file.name} cannot be downloaded ({cause}); try again, or {download.by_hand}."
    )
