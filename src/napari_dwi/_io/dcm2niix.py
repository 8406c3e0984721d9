"""Run dcm2niix on the files of one series, and sort out what it says."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import report

from . import tether

# Exit codes with which some images may still be whole: some files failed, or a volume was partial.
PARTLY_CONVERTED = (8, 10)

_POLL_SECONDS = 0.1
_MOST_WARNINGS = 6
_COMPLAINT = re.compile(
    r"^(warning|error|check|unable)|missing|not stacked|stacked despite|duplicates removed"
    r"|will be removed|only complete volumes|unsupported",
    re.IGNORECASE,
)
# What does not bear on the voxels, their places or their gradients, or is said in our own notes.
_CHATTER = re.compile(
    r"slice ?tim|MosaicRefAcqTimes|seconds between volumes|protocol data block|hint:|autoBids"
    r"|BidsGuess|patient position \(0018,5100\) not specified|order is not spatial"
    r"|volume number does not vary|appears to be derived|isotropic DWI series|does not have a B0"
    r"|decompression is new|some are phase|Converted \d+ of|readout ?time|echo ?spacing",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Run:
    """What one run of dcm2niix wrote and said."""

    exit_code: int
    # The folder of its NIfTI images, with their tables and sidecars.
    output: Path
    # How many files went into those images.
    converted: int
    # Its warnings and errors, without paths or dates.
    complaints: list[str]

    def said(self, words: str) -> bool:
        """Whether a complaint holds these words."""
        return any(words in line for line in self.complaints)

    @property
    def summary(self) -> str:
        """The first few complaints, as part of a sentence."""
        text = "; ".join(self.complaints[:_MOST_WARNINGS])
        more = len(self.complaints) - _MOST_WARNINGS
        return f"{text}; and {more} more" if more > 0 else text


def find_program() -> str | None:
    """The dcm2niix of the Python package, or else the system's."""
    try:
        import dcm2niix
    except ImportError:
        program = shutil.which("dcm2niix")
        return program and str(Path(program).absolute())
    return str(dcm2niix.bin)


def convert(files: Sequence[Path], folder: Path) -> Run:
    """Convert ``files`` inside the empty ``folder``.

    dcm2niix sees them under plain numbers. So its messages concern these files alone and cannot
    quote a patient's name from a path, and no path is too long or too strange for it.
    """
    program = find_program()
    if program is None or not os.access(program, os.X_OK):
        raise InputError("DICOM needs the program dcm2niix; install napari-dwi's 'dicom' extra.")
    links, output, log = folder / "in", folder / "out", folder / "log"
    links.mkdir()
    output.mkdir()
    for number, file in enumerate(files):
        _link(file, links / f"{number:06}.dcm")
    # "-g i" ignores the user's defaults file; "-ba y" keeps patient details out of the sidecar.
    command = [program, "-g", "i", "-ba", "y", "-b", "y", "-z", "n", "-f", "%s"]
    exit_code = _run([*command, "-o", output.name, links.name], folder, log)
    text = log.read_text("utf-8", "replace")
    log.unlink()
    shutil.rmtree(links)
    converted = sum(int(count) for count in re.findall(r"Convert (\d+) DICOM as", text))
    return Run(exit_code, output, converted, _complaints(text.replace(str(folder), ".")))


def _link(file: Path, link: Path) -> None:
    try:
        link.symlink_to(file)
    except OSError:  # Windows allows links only to some users.
        report("Converting DICOM")
        shutil.copyfile(file, link)


def _run(command: list[str], folder: Path, log: Path) -> int:
    tethered = [sys.executable, "-I", "-S", tether.__file__, *command]
    # Leaving the block, also on cancelling, closes the tether and waits for the end.
    with (
        log.open("wb") as messages,
        subprocess.Popen(
            tethered, cwd=folder, stdin=subprocess.PIPE, stdout=messages, stderr=messages
        ) as process,
    ):
        while True:
            report("Converting DICOM")
            try:
                return process.wait(_POLL_SECONDS)
            except subprocess.TimeoutExpired:
                continue


def _complaints(text: str) -> list[str]:
    # Some messages lack their line end.
    text = re.sub(r"(Convert \d+ DICOM|Warning:|Error:)", r"\n\1", text)
    found = []
    for line in text.splitlines():
        if not _COMPLAINT.search(line) or _CHATTER.search(line):
            continue
        line = re.sub(r"^(Warning|Error|Note): *", "", line.strip())
        line = re.sub(r":? *\S*\b(in[/\\]\d+\.dcm|out[/\\]\d)\S*", "", line)
        line = re.sub(r"\d{8,}[.\d]*", "...", line)  # dates and identifiers
        found.append(line.strip(" .:"))
    return [line for line in dict.fromkeys(found) if line]
