"""Downloads, from a server on loopback only."""

import hashlib

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.progress import Cancelled, watching
from napari_dwi._io.atlas import HUMAN_ATLAS
from napari_dwi._io.download import Download, RemoteFile, fetch
from napari_dwi._io.sample import SAMPLE_HEAD, read_sample_head

from atlases import published, sample_as_published
from commands import run

CONTENT = bytes(range(256)) * 1000


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A download of one file, that file on the server, and the requests."""
    (tmp_path / "server").mkdir()
    (source := tmp_path / "server/a.bin").write_bytes(CONTENT)
    file = RemoteFile("a.bin", len(CONTENT), hashlib.sha256(CONTENT).hexdigest())
    download = Download("A thing", "thing", "", (file,), "By somebody.")
    with published(download, source.parent, monkeypatch, tmp_path / "cache") as asked:
        yield download, source, asked


def test_a_file_comes_once_and_again_if_it_is_damaged(served):
    download, _, asked = served
    path = fetch(download) / "a.bin"
    fetch(download)
    assert (path.read_bytes(), asked) == (CONTENT, ["a.bin"])
    path.write_bytes(CONTENT[:-1])
    fetch(download)
    assert (path.read_bytes(), len(asked)) == (CONTENT, 2)


@pytest.mark.parametrize("content", [CONTENT[::-1], CONTENT * 5, None], ids=["other", "long", "no"])
def test_a_wrong_file_is_not_kept(served, content):
    download, source, _ = served
    source.unlink()
    if content is not None:
        source.write_bytes(content)
    with pytest.raises(nd.InputError, match="404" if content is None else "wrong checksum"):
        fetch(download)
    assert not list(download.folder.iterdir())


def test_a_cancelled_download_leaves_nothing(served):
    def cancel(label, done, total):
        if done:
            raise Cancelled

    with watching(cancel), pytest.raises(Cancelled):
        fetch(served[0])
    assert not list(served[0].folder.iterdir())


def test_with_no_network_the_message_says_what_to_put_where(served, monkeypatch):
    import requests

    def offline(*_, **__):
        raise requests.ConnectionError("pages of text")

    monkeypatch.setattr(requests, "get", offline)
    download = served[0]
    with pytest.raises(nd.InputError, match="no connection") as raised:
        fetch(download)
    assert f"get a.bin from {download.address}/" in str(raised.value)
    assert str(raised.value).endswith(f"put them into {download.folder}.")
    (download.folder / "a.bin").write_bytes(CONTENT)
    assert fetch(download) == download.folder


def test_the_atlas_comes_only_once_its_terms_are_accepted(data, tmp_path, monkeypatch):
    with published(HUMAN_ATLAS, data / "atlas", monkeypatch, tmp_path) as asked:
        with pytest.raises(nd.InputError, match="download=True"):
            nd.read_atlas()
        refusal = run("atlas", fails=True).stderr
        for part in ("6.6 MB", "Yeh", "CC BY-SA 4.0", "--download", "ICBM152_adult.tt.gz.txt"):
            assert part in refusal
        assert not asked
        result = run("atlas", "--download")
    assert "CC BY-SA 4.0" in result.stderr and len(asked) == 3
    rows = [line.split("\t") for line in result.stdout.splitlines()[1:]]
    assert [row[0] for row in rows] == (data / "atlas/ICBM152_adult.tt.gz.txt").read_text().split()
    assert len({row[1] for row in rows}) == 106
    assert ["Association_ArcuateFasciculusL", "left arcuate fasciculus", "yes"] in rows


def test_the_sample_head_has_the_right_table(data, tmp_path, monkeypatch):
    server = sample_as_published(data, tmp_path / "server")
    # A table is the same in columns, and with fewer digits.
    bvec = server / "encoding_1_8.bvec"
    np.savetxt(bvec, np.loadtxt(bvec).T, "%.7g")
    with published(SAMPLE_HEAD, server, monkeypatch, tmp_path / "cache"):
        scan = read_sample_head()
    right = nd.read_scan(data / "sherbrooke/dwi.nii.gz").gradients
    for opened in (scan, nd.read_scan(SAMPLE_HEAD.folder / "dwi_1_8.nii.gz")):
        np.testing.assert_allclose(opened.gradients.bvecs, right.bvecs, atol=1e-6)
        np.testing.assert_array_equal(opened.gradients.bvals, right.bvals)
    assert any("CC BY 4.0" in text for text in scan.notes)
    # Should the publisher's table be another, negating it would make it wrong.
    np.savetxt(SAMPLE_HEAD.folder / bvec.name, np.loadtxt(data / "sherbrooke/dwi.bvec"))
    assert [file.name for file in SAMPLE_HEAD.missing] == [bvec.name]
