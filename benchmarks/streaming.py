"""Decompression, and memory and time as the scan grows."""

import gzip
import resource
import shutil
from functools import partial

from isal import igzip

import napari_dwi as nd
from napari_dwi._io.unpack import clear_cache

from measuring import Row, best, ours

_ALLOWED = 2**30


def decompression(scans, work):
    plain, packed = scans["1.5 million"], work / "scan.nii.gz"
    with plain.open("rb") as source, igzip.open(packed, "wb", 2) as target:
        shutil.copyfileobj(source, target)

    def reopen():
        nd.read_scan(packed).data[:, :, 0, 0]

    def standard():
        with gzip.open(packed) as source, (work / "scan.nii").open("wb") as target:
            shutil.copyfileobj(source, target, 2**20)

    first = best(lambda: (clear_cache(), reopen()))
    yield Row("opening a `.nii.gz` of 196 MB", first, "Python's gzip", best(standard), 1.8)
    yield Row("opening it again", best(reopen), "the first time", first)


def growth(scans, work):
    for verb, *words in (
        ("maps",),
        ("odf",),
        ("odf", "--model", "csd"),
        ("track", "--method", "fod"),
        ("texture", "--upsample", 2),
    ):
        run = partial(ours, verb, *words, "-o", work / "a.tck" if verb == "track" else work)
        run(scans["small"])
        small, large = run(scans["clinical"]), run(scans["tenfold"])
        measure = f"`{' '.join(map(str, [verb, *words]))}`, tenfold scan"
        yield Row(f"{measure}, memory", large.megabytes, "clinical", small.megabytes, 0.5, "MB")
        yield Row(f"{measure}, time", large.seconds, "10 x clinical", 10 * small.seconds, 0.9)


def beyond_memory(scans, work):
    path = scans["ex vivo"]
    limit = partial(resource.setrlimit, resource.RLIMIT_DATA, (_ALLOWED, _ALLOWED))
    done = ours("maps", path, "-o", work, "--format", "nii", preexec_fn=limit)
    measure = f"`maps`, ex vivo, 1 GB allowed, {done.seconds:.0f} s"
    yield Row(measure, done.megabytes, "the file", path.stat().st_size / 2**20, unit="MB")


MEASURES = decompression, growth, beyond_memory
