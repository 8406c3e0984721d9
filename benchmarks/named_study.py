"""How well named bundles repeat between two scans of one head, straight and 30° oblique."""

import numpy as np

import napari_dwi as nd

from measuring import print_table
from named import DATA

PAIRS = "arcuate", "corticospinal", "uncinate", "frontal aslant", "IFOF", "ILF"
CELL_MM = 3


def main(work):
    atlas = nd.read_atlas(DATA / "atlas")
    scans = [nd.read_scan(DATA / f"prisma/{name}.nii.gz") for name in ("ortho", "axis")]
    first, second = (nd.find_bundles(scan, atlas, PAIRS) for scan in scans)
    fa = [
        nd.tabulate_bundles(found, {"fa": nd.compute_map(scan, "fa")})["fa_mean"]
        for found, scan in zip((first, second), scans, strict=True)
    ]
    reseeded = nd.find_bundles(scans[0], atlas, PAIRS, nd.BundleOptions(random_seed=1))
    numbers = np.column_stack(
        [
            [_dice(first[name].tracks, second[name].tracks) for name in first],
            [_dice(first[name].tracks, reseeded[name].tracks) for name in first],
            np.abs(fa[0] - fa[1]),
        ]
    )
    titles = [*(one.title for one in first.values()), "mean"]
    rows = [
        [title, f"{between:.2f}", f"{within:.2f}", f"{gap:.3f}"]
        for title, (between, within, gap) in zip(titles, [*numbers, numbers.mean(0)], strict=True)
    ]
    print_table(["bundle", "Dice, two scans", "Dice, two random seeds", "FA apart"], rows)


def _dice(*bundles):
    a, b = ({*map(tuple, np.floor(one.points / CELL_MM).tolist())} for one in bundles)
    return 2 * len(a & b) / (len(a) + len(b))
