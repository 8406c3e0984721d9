"""Read DICOM, classic and enhanced, by way of dcm2niix.

Each series is converted by itself, so that a fault is known to be its own. The result lies in a
private folder that lives as long as the scan. Of the DICOM header, only the series' number and
description and a few facts of the acquisition are kept.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import channel_count

from .choose import ALL, choose
from .components import MAGNITUDE, hinted_component, stated_component
from .conversions import ConversionFolder, remove_conversions
from .dcm2niix import PARTLY_CONVERTED, Run, convert
from .dicom_checks import missing_images, why_no_stack
from .dicom_headers import DEPTH, Header, Survey, survey
from .nifti import read_nifti
from .raw import RawVolume
from .result import ReadResult
from .sidecars import read_json
from .spelling import real_path
from .tables import read_fsl

_DERIVED = {"DERIVED", "ADC", "FA", "COLFA", "TENSOR", "TRACEW", "EXP"}
_DIFFUSION_WORDS = re.compile(r"diff|dwi|dti|dmri|ep_b|\bEP\b", re.IGNORECASE)


@dataclass(eq=False)
class _Image:
    """One image that dcm2niix made of a series; or the series, if it gave none that is sound."""

    key: str
    headers: list[Header]
    folder: ConversionFolder
    run: Run
    file: Path | None = None
    sidecar: dict[str, Any] = field(default_factory=dict)
    # Why there is no file, as the rest of a sentence that begins with the series.
    fault: str | None = None

    @property
    def name(self) -> str:
        return f"{self.key} {self.headers[0].description}".strip()

    @property
    def has_table(self) -> bool:
        return self.file is not None and self.file.with_suffix(".bval").exists()

    @property
    def is_derived(self) -> bool:
        return bool(_DERIVED & set(self.sidecar.get("ImageType", self.headers[0].image_type)))

    @property
    def is_magnitude(self) -> bool:
        sidecar = self.sidecar or {"ImageType": list(self.headers[0].image_type)}
        return stated_component("", sidecar) in (None, MAGNITUDE)

    @property
    def is_dwi(self) -> bool:
        """Whether it is a DWI, or might have been one but for its fault."""
        if self.fault is None:
            return self.has_table and self.is_magnitude
        first = self.headers[0]
        words = " ".join([*first.image_type, first.description, first.sequence])
        has_table = any(self.run.output.glob("*.bval"))
        return self.is_magnitude and (has_table or bool(_DIFFUSION_WORDS.search(words)))

    @property
    def may_be_b0(self) -> bool:
        """dcm2niix gives no table to a series of b=0 images alone."""
        first = self.headers[0]
        is_reference = "sbref" in first.description.lower()
        words = " ".join([*first.image_type, first.description])
        is_diffusion = bool(re.search(r"diff|dwi|dti|b0", words, re.IGNORECASE))
        return is_diffusion and self.is_magnitude and not (self.is_derived or is_reference)


@dataclass(frozen=True)
class DicomScan:
    """The images that were chosen, each with the fields of its sidecar."""

    parts: list[tuple[ReadResult, dict[str, Any]]]
    # What `read_dicom` takes as ``series`` to choose them again.
    key: str
    # What the user should know of the rest of the folder.
    notes: list[str]


def read_dicom(path: Path, series: str | None) -> DicomScan:
    """Convert the series of the file ``path``, or the chosen ones of its folder."""
    remove_conversions(only_abandoned=True)
    found, own = survey_folder(path)
    candidates = series_by_key(found.series)
    if own is not None and series is None:
        candidates = {key: headers for key, headers in candidates.items() if headers is own}
    elif series in candidates:
        candidates = {series: candidates[series]}
    folders: list[ConversionFolder] = []
    try:
        images = []
        for key, headers in candidates.items():
            folders.append(ConversionFolder())
            images += _convert(key, headers, folders[-1])
        key, chosen = _pick(path, images, series)
        notes = _folder_notes(found, images if series in (None, ALL) else [], chosen)
        parts = [(_open(path, image), image.sidecar) for image in chosen]
    except BaseException:
        for folder in folders:
            folder.remove()
        raise
    _keep_only(chosen, folders)
    return DicomScan(parts, key, notes)


def survey_folder(path: Path) -> tuple[Survey, list[Header] | None]:
    """The series in or beside ``path``, and the one that it is a file of."""
    if path.is_dir() or path.name.upper() == "DICOMDIR":
        found = survey(path if path.is_dir() else path.parent, DEPTH)
        if not found.series:
            raise InputError(
                f"{path} holds no complete DICOM image series; give the folder with all its files."
            )
        return found, None
    found = survey(path.parent, 0)
    own = next((one for one in found.series if any(h.path == path for h in one)), None)
    if path in found.strays:
        raise InputError(f"{path} is truncated or damaged in its header; copy or export it again.")
    if own is None:
        raise InputError(f"{path} is DICOM, but no image; give an image file or its folder.")
    if len(own) == 1 and path.is_symlink():
        # The rest of the series may lie beside the link's target.
        found_there, own_there = survey_folder(real_path(path))
        if own_there is not None and len(own_there) > 1:
            return found_there, own_there
    return found, own


def series_by_key(every: list[list[Header]]) -> dict[str, list[Header]]:
    """Series by their numbers; "6-1" and "6-2" where several visits use the same number."""
    numbers = [headers[0].number or "0" for headers in every]
    counts, seen = Counter(numbers), Counter[str]()
    keyed = {}
    for number, headers in zip(numbers, every, strict=True):
        seen[number] += 1
        keyed[number if counts[number] == 1 else f"{number}-{seen[number]}"] = headers
    return keyed


def _convert(key: str, headers: list[Header], folder: ConversionFolder) -> list[_Image]:
    run = convert([header.path for header in headers if header.is_whole], folder.path)
    files = [
        file for file in sorted(run.output.glob("*.nii")) if file.with_suffix(".json").exists()
    ]
    fault = _fault(headers, run, files)
    if fault is not None:
        return [_Image(key, headers, folder, run, fault=fault)]
    images = []
    for file in files:
        # dcm2niix names an image by its series' number, and adds "_ph", "_e2" and the like.
        own_key = key if len(files) == 1 else file.stem.replace(headers[0].number, key, 1)
        sidecar = read_json(file.with_suffix(".json")) or {}
        if component := hinted_component(file.stem):
            sidecar |= {"ComplexImageComponent": component.upper()}
        images.append(_Image(own_key, headers, folder, run, file, sidecar))
    return images


def _fault(headers: list[Header], run: Run, files: list[Path]) -> str | None:
    details = f"dcm2niix ended with code {run.exit_code}"
    if run.complaints:
        details += f": {run.summary}"
    if run.said("not large enough") or not any(header.is_whole for header in headers):
        return f"has a truncated file ({details}); copy or export the series again"
    if not run.said("only complete volumes") and (cause := why_no_stack(headers)):
        return f"{cause}; give the folder with all of its files, or export the series again"
    if run.said("Interslice distance varies") and not run.said("re-ordering resolved"):
        return f"has missing or uneven slices ({details}); export the series again"
    has_table = any(file.with_suffix(".bval").exists() for file in files)
    is_usable = run.exit_code == 0 or (run.exit_code in PARTLY_CONVERTED and has_table)
    if not files or not is_usable:
        return (
            f"could not be converted ({details}); check that the cache's disk has room, or "
            "export the series again, uncompressed"
        )
    return None


def _pick(path: Path, images: list[_Image], series: str | None) -> tuple[str, list[_Image]]:
    dwis = [image for image in images if image.is_dwi]
    originals = [image for image in dwis if not image.is_derived] or dwis
    if series == ALL:
        joined = [image for image in images if image in originals or image.may_be_b0]
        if not joined:
            raise InputError(f"{path} holds no DWI series to join; choose one with --series.")
        return ALL, joined
    if series is None:
        offered = originals or [image for image in images if image.is_magnitude] or images
    else:
        offered = dwis + [image for image in images if not image.is_dwi]
    descriptions = {}
    for image in offered:
        descriptions[image.key] = image.headers[0].description
        if image.fault is not None:
            descriptions[image.key] += ", unusable"
    key = choose(path, descriptions, series)
    return key, [image for image in offered if image.key == key]


def _folder_notes(found: Survey, images: list[_Image], chosen: list[_Image]) -> list[str]:
    notes = []
    if found.strays:
        notes.append(
            "Some files in the folder are empty, cut off or unreadable "
            f"({len(found.strays)} of them); check that they are not of the series you want."
        )
    for image in images:
        if image in chosen:
            continue
        if image.fault and image.run.exit_code and not image.is_derived:
            notes.append(f"Series {image.name} is passed over: it {image.fault}.")
        elif image.has_table and not image.is_magnitude:
            notes.append(f"Series {image.name} is left out, since it holds no magnitude images.")
    return notes


def _open(path: Path, image: _Image) -> ReadResult:
    if image.file is None:
        raise InputError(f"{path}: series {image.name} {image.fault}.")
    result = read_nifti(image.file)
    assert isinstance(result.data, RawVolume)
    image.folder.keep_for(result.data.content)
    result.name, result.label = image.name, f"DICOM series {image.key}"
    result.sidecars = False
    result.other_files = [header.path for header in image.headers]
    volumes = max(channel_count(result.data), 1)
    if image.has_table:
        bval, bvec = image.file.with_suffix(".bval"), image.file.with_suffix(".bvec")
        result.embedded = partial(read_fsl, bval, bvec, result.data.grid, volumes, result.label)
    if image.is_derived:
        result.notes.append("The scanner derived this series from another one.")
    is_alone = len(list(image.run.output.glob("*.json"))) == 1
    counted = volumes if is_alone and not image.is_derived else None
    result.notes += missing_images(image.headers, image.run.converted, counted)
    if image.run.exit_code:
        result.notes.append(f"dcm2niix converted only a part, with code {image.run.exit_code}.")
    if image.run.complaints:
        result.notes.append(f"dcm2niix warns: {image.run.summary}.")
    return result


def _keep_only(chosen: list[_Image], folders: list[ConversionFolder]) -> None:
    kept = {image.file for image in chosen}
    for folder in folders:
        if all(image.folder is not folder for image in chosen):
            folder.remove()
        for file in folder.path.glob("*/*"):
            if file.with_suffix(".nii") not in kept or file.suffix == ".json":
                file.unlink()
