"""Print the table of ratios. Every peer runs now, on the same data and the same threads."""

import argparse
import os
import platform
import sys
import tempfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parents[1] / "tests"))

PARTS = (
    "headline",
    "first_use",
    "methods",
    "fibres",
    "named",
    "correction",
    "regions",
    "streaming",
    "browsing",
)
# These measure accuracy, and run only if they are named.
STUDIES = "odf_study", "fibre_study", "correction_study", "named_study", "low_b"


def machine():
    import psutil

    from measuring import THREADS, process

    info = Path("/proc/cpuinfo")
    names = [x for x in info.read_text().splitlines() if "model name" in x] if info.exists() else []
    cpu = names[0].partition(": ")[2] if names else platform.processor()
    mrtrix = process("mrinfo", "-version").output.split()[2]
    return (
        f"{cpu}, {THREADS} threads, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"Python {platform.python_version()}, napari {version('napari')}, "
        f"MRtrix3 {mrtrix}, DIPY {version('dipy')}."
    )


def print_ratios(measures, kept, scratch):
    from scans import Scans

    print(machine(), end="\n\n")
    print("| measure | ours | against | theirs | ratio | target |\n|---|--:|---|--:|--:|---|")
    for measure in measures:
        with tempfile.TemporaryDirectory(dir=scratch) as work:
            for row in measure(Scans(kept), Path(work)):
                print(row, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "only", nargs="*", help=f"{', '.join(PARTS)}, one of their measures, {', '.join(STUDIES)}"
    )
    parser.add_argument("--scans", type=Path, help="keep the made scans (10 GB) in this folder")
    arguments = parser.parse_args()
    only = set(arguments.only)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NAPARI_DWI_CACHE"] = str(Path(folder, "cache"))
        os.environ["NAPARI_CONFIG"] = ""
        known = [(part, measure) for part in PARTS for measure in import_module(part).MEASURES]
        if unknown := only - {*PARTS, *STUDIES, *(measure.__name__ for _, measure in known)}:
            parser.error(f"there is no benchmark named {' or '.join(unknown)}")
        for study in only & set(STUDIES):
            import_module(study).main(Path(folder))
        if measures := [one for part, one in known if not only or {part, one.__name__} & only]:
            print_ratios(measures, (arguments.scans or Path(folder)).absolute(), folder)


if __name__ == "__main__":
    main()
