"""Read an atlas of bundles from a folder: Yeh's, which can be downloaded, or a user's own."""

import hashlib
import re
from collections import Counter
from os import PathLike
from pathlib import Path

import numpy as np

from napari_dwi._core.atlas import Atlas, AtlasBundle, bundles_of, other_side
from napari_dwi._core.errors import InputError
from napari_dwi._core.groups import with_groups
from napari_dwi._core.lazy import Volume, compute
from napari_dwi._core.notes import note
from napari_dwi._core.scan import origin_of
from napari_dwi._core.tractogram import Tractogram, groups_of, offsets_of

from .atlas_names import from_any, from_yeh
from .download import Download, RemoteFile, fetch
from .fib import FIB_ENDING, read_fib
from .formats import is_readable
from .places import with_home
from .read import read_scan
from .tracks import is_track_file, read_tracks

_TEMPLATE, _TRACKS, _NAMES = (f"ICBM152_adult{end}" for end in (".fib.gz", ".tt.gz", ".tt.gz.txt"))

HUMAN_ATLAS = Download(
    title="The atlas of human bundles",
    folder_name="ICBM152_adult",
    address="https://raw.githubusercontent.com/frankyeh/DSI-Studio-atlas/"
    "bf5afab9b2405f076b1acdf4706c9688525eb713/ICBM152_adult",
    files=(
        RemoteFile(
            _TEMPLATE, 3_487_816, "c6b39bbbbbee090d070e26c8b1b9fb943e89eeca19ec6f133d88ca9bd461ed99"
        ),
        RemoteFile(
            _TRACKS, 3_121_495, "481d62767b77e4196ff74dcbc444b0cf302d9e86bdd7fc7a92ffcbc13e0adc93"
        ),
        RemoteFile(
            _NAMES, 4_214, "20d9ca860c4395fa8d1c4296eef35cc3d7773ad7742800ec90f074c266769125"
        ),
    ),
    credit="The bundles are by Fang-Cheng Yeh, under CC BY-SA 4.0: credit him, and share what you "
    "make of the atlas itself on the same terms. The template is an average of scans of the "
    "WU-Minn Human Connectome Project, under its Open Access Data Use Terms.",
)


def read_atlas(folder: str | PathLike[str] | None = None, *, download: bool = False) -> Atlas:
    """Read a template with named bundles, for `find_bundles`.

    Parameters
    ----------
    folder : str or path, optional
        It holds one 3D template of anisotropy, and streamlines in its space: a file for each
        bundle, or one whose groups are the bundles. By default, Yeh's atlas of the adult human
        brain is read from the cache folder.
    download : bool
        Whether to download that atlas if it is not there yet, which accepts its terms.

    Returns
    -------
    Atlas

    Raises
    ------
    InputError
        If the folder holds no usable atlas, or the download fails. Without ``download``, a missing
        atlas raises an error that gives its size, terms and credit.

    Examples
    --------
    >>> read_atlas(download=True).titles["Association_ArcuateFasciculusL"]  # doctest: +SKIP
    'left arcuate fasciculus'
    """
    if folder is None:
        if HUMAN_ATLAS.missing and not download:
            raise InputError(HUMAN_ATLAS.refusal("add download=True"))
        folder = fetch(HUMAN_ATLAS)
    if not isinstance(folder, str | PathLike):
        raise InputError(f"The atlas is given as {folder!r:.60}; give the path of a folder.")
    folder = with_home(folder).absolute()
    try:
        if not folder.is_dir():
            raise InputError(f"{folder} is no folder; give one with a template and its bundles.")
        atlas = _read_human(folder) if (folder / _TRACKS).exists() else _read_own(folder)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder} cannot be read ({error.strerror}); check its permissions."
        ) from None
    _check_sides(folder, atlas)
    return atlas


def _read_human(folder: Path) -> Atlas:
    files = tuple(folder / name for name in (_TEMPLATE, _TRACKS, _NAMES))
    for file in files:
        if not file.is_file():
            raise InputError(f"{file} is missing; get it from {HUMAN_ATLAS.address}/{file.name}.")
    template = read_fib(folder / _TEMPLATE)
    tracks = _read_bundles([folder / _TRACKS], template)
    return Atlas(
        "ICBM152_adult",
        template,
        tracks,
        credit=HUMAN_ATLAS.credit,
        _bundles=tuple(map(from_yeh, groups_of(tracks))),
        _files=files,
        _digest=_digest(template, tracks),
        _subject="an adult human head",
        _floor=float(tracks.points[:, 2].min()),
    )


def _read_own(folder: Path) -> Atlas:
    files = sorted(file for file in folder.iterdir() if not file.name.startswith("."))
    template, template_files = _read_template(folder, files)
    track_files = [file for file in files if is_track_file(file)]
    if not track_files:
        raise InputError(
            f"{folder} holds no streamlines; add a file for each bundle, or a .trx with groups."
        )
    tracks = _read_bundles(track_files, template)
    bundles = tuple(map(from_any, groups_of(tracks)))
    # Names such as "AF_L" and "AF_left" do not say which goes with "AF_R".
    counts = Counter(bundle.title for bundle in bundles)
    bundles = tuple(b if counts[b.title] == 1 else AtlasBundle(b.name, b.name) for b in bundles)
    return Atlas(
        folder.name,
        template,
        tracks,
        _bundles=bundles,
        _files=(*template_files, *track_files),
        _digest=_digest(template, tracks),
    )


def _digest(template: Volume, tracks: Tractogram) -> str:
    groups = groups_of(tracks)
    digest = hashlib.sha256(repr({name: len(groups[name]) for name in groups}).encode())
    for array in (compute(template), template.grid.affine, tracks.points):
        digest.update(np.asarray(array, "<f4").tobytes())
    return digest.hexdigest()


def _read_template(folder: Path, files: list[Path]) -> tuple[Volume, tuple[Path, ...]]:
    images = [file for file in files if file.name.endswith(FIB_ENDING) or is_readable(file)]
    if len(images) > 1:
        images = [file for file in images if file.name.lower().startswith("template.")] or images
    if len(images) != 1:
        raise InputError(
            f"{folder} holds {len(images)} images; it needs one map of anisotropy, or among "
            "several, one that is named template.nii.gz."
        )
    if images[0].name.endswith(FIB_ENDING):
        return read_fib(images[0]), (images[0],)
    image = read_scan(images[0])
    for remark in image.notes:
        note(f"{images[0]}: {remark}")
    if image.volumes > 1:
        raise InputError(f"{images[0]} has {image.volumes} volumes; give one 3D map, such as FA.")
    return image.data, origin_of(image).files


def _read_bundles(files: list[Path], template: Volume) -> Tractogram:
    """All streamlines, with a group for each bundle. Those in no group are left out."""
    bundles: dict[str, Tractogram] = {}
    for file in files:
        tracks = read_tracks(file, reference=template.grid)
        for remark in tracks.notes:
            note(f"{file}: {remark}")
        _check_place(file, tracks, template)
        groups = groups_of(tracks) or {tracks.name: np.arange(len(tracks))}
        for name, members in groups.items():
            _check_name(file, name, bundles)
            if len(members):
                bundles[name] = tracks.select(members)
    if not bundles:
        raise InputError(f"{files[0]} holds no streamlines; give examples of each bundle.")
    firsts = offsets_of([len(tracks) for tracks in bundles.values()])
    groups = {name: np.arange(*firsts[n : n + 2]) for n, name in enumerate(bundles)}
    return Tractogram(
        np.concatenate([tracks.points for tracks in bundles.values()]),
        offsets_of(np.concatenate([np.diff(tracks.offsets) for tracks in bundles.values()])),
        template.grid,
        name="atlas",
        per_streamline=with_groups(int(firsts[-1]), {}, groups),
    )


def _check_name(file: Path, name: str, taken: dict[str, Tractogram]) -> None:
    """A bundle's name becomes that of a file, also where case does not count."""
    if not name or name.startswith(".") or re.search(r'[\x00-\x1f/\\:*?"<>|]', name):
        raise InputError(f"{file} has a bundle {name!r}, which cannot name a file; rename it.")
    if name.casefold() in {"bundles", "profiles"}:
        raise InputError(
            f"{file} has a bundle {name!r}; give it the name of a tract, or give the file groups."
        )
    if name.casefold() in map(str.casefold, taken):
        raise InputError(f"{file} has a second bundle {name!r}; rename or remove one.")


def _check_place(file: Path, tracks: Tractogram, template: Volume) -> None:
    voxels = template.grid.to_voxel(tracks.points[:: len(tracks.points) // 10_000 + 1])
    is_inside = ((voxels > -1) & (voxels < template.grid.shape)).all(axis=1)
    if is_inside.sum() < len(voxels) / 2:
        raise InputError(f"{file} lies mostly outside the template; give both in one space.")


def _check_sides(folder: Path, atlas: Atlas) -> None:
    """Refuse an atlas that would call a left bundle right."""
    groups = groups_of(atlas.streamlines)
    for left in bundles_of(atlas).values():
        right = other_side(atlas, left)
        if left.side == "left" and right is not None:
            left_x, right_x = (
                atlas.streamlines.select(groups[one.name]).points[:, 0].mean()
                for one in (left, right)
            )
            if left_x > right_x:
                raise InputError(
                    f"In {folder}, {left.name} lies to the right of {right.name}; check the "
                    "names, and that the streamlines are in RAS."
                )
