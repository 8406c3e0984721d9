"""The flag that gives a command its responses."""

from dataclasses import dataclass
from pathlib import Path

from napari_dwi._core.options import Options, note_all_unused, option
from napari_dwi._core.scan import Scan, fibres_in
from napari_dwi._io import read_response
from napari_dwi._io.places import with_home


@dataclass(frozen=True, kw_only=True)
class ResponseFiles(Options):
    """Where the responses for deconvolution come from."""

    response: str | None = option(
        None,
        "Response",
        "For csd: MRtrix's response files, with commas between them; by default from the scan.",
    )

    @property
    def files(self) -> list[Path]:
        if self.response is None:
            return []
        whole = with_home(self.response)
        return [whole] if whole.is_file() else list(map(with_home, self.response.split(",")))

    def given_to(self, scan: Scan, *, deconvolves: bool) -> Scan:
        if not deconvolves or fibres_in(scan) is not None:
            note_all_unused("nothing is deconvolved", self)
            return scan
        return scan if self.response is None else scan.with_response(read_response(*self.files))
