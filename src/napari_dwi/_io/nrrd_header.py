"""The text of an NRRD header, in any letter case and any encoding."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError

from .fields import header_lines, numbers, whole_numbers
from .result import MOST_TEXT_BYTES, damaged, require_file
from .text import as_bytewise

# The fields that we use. The format lets a file leave out the space in a name.
_FIELDS = {
    name.replace(" ", ""): name
    for name in (
        "byte skip",
        "data file",
        "dimension",
        "encoding",
        "endian",
        "kinds",
        "line skip",
        "measurement frame",
        "sizes",
        "space",
        "space dimension",
        "space directions",
        "space origin",
        "space units",
        "spacings",
        "type",
        "units",
    )
}
_BLANK_LINE = re.compile(rb"\n\r?\n|\r\r")
_NAMES_DATA_FILE = re.compile(rb"[\r\n][ \t]*data ?file[ \t]*:(?!=)", re.IGNORECASE)
_VECTOR = re.compile(r"\(([^()]*)\)|none", re.IGNORECASE)


@dataclass
class NrrdHeader:
    """The entries of the header at ``path`` as text, under their names in lower case."""

    path: Path
    end: int  # where attached data would begin
    fields: dict[str, str] = field(default_factory=dict)  # the format's own, as "name: value"
    keys: dict[str, str] = field(default_factory=dict)  # free ones, as "name:=value"
    listed_files: list[str] = field(default_factory=list)  # the lines after "data file: LIST"

    def word(self, name: str) -> str:
        """A field in lower case, with single spaces; empty if it is missing."""
        return " ".join(self.fields.get(name, "").lower().split())

    def whole_number(self, name: str, default: int) -> int:
        """A field that holds one whole number."""
        return whole_numbers(self.path, name, self.fields.get(name, str(default)), 1)[0]

    def vectors(self, name: str) -> list[np.ndarray | None]:
        """A field such as "(1,0,0) none (0,2,0)". None stands for "none", and for all NaN."""
        text = self.fields[name]
        if _VECTOR.sub("", text).strip():
            raise damaged(self.path, f"{name!r} is {text!r:.60}, where vectors belong")
        vectors = [numbers(self.path, name, inside) for inside in _VECTOR.findall(text)]
        return [None if np.isnan(vector).all() else vector for vector in vectors]


def read_header(path: Path) -> NrrdHeader:
    """Split the header of a .nrrd or .nhdr file into its entries."""
    text, end = _text(path)
    header = NrrdHeader(path, end)
    lines = [line.strip() for line in header_lines(text)]
    for number, line in enumerate(lines[1:], 2):
        if not line or line.startswith("#"):
            continue
        name, colon, value = line.partition(":")
        if not colon:
            raise damaged(path, f"line {number}, {line!r:.40}, is no field")
        name = name.strip().lower()
        own = None if value.startswith("=") else _FIELDS.get(name.replace(" ", ""))
        value = value.removeprefix("=").strip()
        entries, name = (header.keys, name) if own is None else (header.fields, own)
        matters = own is not None or name.startswith("dwmri_")
        if entries.setdefault(name, value) != value and matters:
            raise damaged(path, f"{name!r:.40} is given twice")
        if own == "data file" and re.fullmatch(r"list(\s+\d+)?", value, re.IGNORECASE):
            header.listed_files = [listed for listed in lines[number:] if listed]
            break
    for name in ("sizes", "type", "encoding"):
        if name not in header.fields:
            raise damaged(path, f"no {name!r} field")
    return header


def _text(path: Path) -> tuple[bytes, int]:
    """The header's bytes, and the offset in the file that follows them."""
    with require_file(path).open("rb") as file:
        start = file.read(MOST_TEXT_BYTES)
    text = as_bytewise(start)
    if text[:4].upper() != b"NRRD":
        raise InputError(f"{path} is not an NRRD file, or is cut short; copy or export it again.")
    # A blank line ends a header, but people leave some in the detached ones that they edit.
    is_detached = path.suffix.lower() == ".nhdr" and _NAMES_DATA_FILE.search(text)
    blank = None if is_detached else _BLANK_LINE.search(text)
    if blank is not None:
        return text[: blank.start()], blank.end() + len(start) - len(text)
    if len(start) == MOST_TEXT_BYTES:
        raise damaged(path, f"no end in the first {MOST_TEXT_BYTES // 2**20} MB")
    return text, len(start)
