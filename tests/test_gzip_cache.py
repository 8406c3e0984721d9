import errno
import os
import time

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.progress import Cancelled, watching
from napari_dwi._io import raw, unpack

from oracles import write_scan
from synthetic import random_scan

BYTES = 352 + 4 * 6 * 7 * 8 * 31


@pytest.fixture
def cache(tmp_path, monkeypatch):
    for module in (raw, unpack):
        monkeypatch.setattr(module, "IN_MEMORY_BYTES", 1000)
    monkeypatch.setenv("NAPARI_DWI_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def opened(path, seed):
    """Whether reading the scan had to decompress it all."""
    shares = []
    scan = nd.read_scan(path)
    with watching(lambda label, done, total: shares.append("Decompressing" in label)):
        np.testing.assert_array_equal(scan.data[...], random_scan(seed=seed).data)
    return any(shares)


def packed(cache, name, seed):
    return write_scan(cache.parent / f"{name}.nii.gz", random_scan(seed=seed))


def test_reopening_uses_a_private_copy_until_the_file_changes(cache):
    path = packed(cache, "a", 0)
    assert opened(path, 0)
    assert not opened(path, 0)
    assert all(entry.stat().st_mode & 0o077 == 0 for entry in (cache, *cache.iterdir()))
    before = path.stat()
    os.utime(packed(cache, "a", 1), ns=(before.st_atime_ns, before.st_mtime_ns))
    assert opened(path, 1)
    assert unpack.clear_cache() == 2 * BYTES
    assert not list(cache.iterdir())


def test_the_copy_opened_longest_ago_goes_first(cache, monkeypatch):
    monkeypatch.setenv("NAPARI_DWI_CACHE_GB", str(2.5 * BYTES / 2**30))
    paths = [packed(cache, str(seed), seed) for seed in range(3)]
    for seed in (0, 1, 0, 2):
        opened(paths[seed], seed)
        time.sleep(0.02)
    assert len(list(cache.iterdir())) == 2
    assert not opened(paths[0], 0)
    assert opened(paths[1], 1)


def test_what_a_kill_leaves_is_never_used(cache):
    path = packed(cache, "a", 0)
    opened(path, 0)
    (entry,) = cache.iterdir()
    os.truncate(entry, 5000)
    (left := cache / "killed.unpacking").write_bytes(b"half")
    os.utime(left, (0, 0))
    assert opened(path, 0)
    assert list(cache.iterdir()) == [entry]


def test_cancelling_leaves_nothing(cache):
    def cancel(*_):
        raise Cancelled

    scan = nd.read_scan(packed(cache, "a", 0))
    with watching(cancel), pytest.raises(Cancelled):
        scan.data[0]
    assert not list(cache.iterdir())
    assert scan.data[0].any()


def test_a_full_disk_falls_back_to_memory(cache, monkeypatch):
    bounded = unpack._bounded

    def fills_the_disk(*arguments):
        monkeypatch.setattr(unpack, "_bounded", bounded)
        yield b"half"
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(unpack, "_bounded", fills_the_disk)
    assert opened(packed(cache, "a", 0), 0)
    assert not list(cache.iterdir())
