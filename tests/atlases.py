"""An atlas of the phantom, written by nibabel; and a server on loopback to download from."""

import threading
from contextlib import contextmanager
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._methods.phantom.bundles import BUNDLES

from synthetic import table

# From the phantom to the atlas, which is larger and lies elsewhere.
TO_ATLAS = np.eye(4)
TO_ATLAS[:3, :3] = 1.1 * Rotation.from_euler("xz", [9, -6], degrees=True).as_matrix()
TO_ATLAS[:3, 3] = 4, -21, 15
# The atlas's names, and the phantom's. The phantom has no right arcuate bundle.
NAMES = {
    "callosum": "corpus callosum",
    "CST_L": "left corticospinal tract",
    "CST_R": "right corticospinal tract",
    "longitudinal_L": "left longitudinal bundle",
    "longitudinal_R": "right longitudinal bundle",
    "arcuate_L": "left arcuate bundle",
    "arcuate_R": None,
}


@cache
def head():
    return nd.simulate_phantom(voxel_size=4, gradients=table((2000,), 30))


def true_registration():
    """It spares the tests that are about something else the seconds of finding it."""
    matrix, grid = np.linalg.inv(TO_ATLAS), head().scan.grid
    return nd.Registration("affine", matrix, grid, fit=1, is_poor=False, verdict="Known.")


def curves(name):
    """(9, 40, 3): the true course of a bundle, in the phantom."""
    if NAMES[name] is None:
        return curves("arcuate_L") * [-1, 1, 1]
    s, t = np.meshgrid(np.linspace(-1, 1, 9), np.linspace(0.03, 0.97, 40), indexing="ij")
    return np.stack(BUNDLES[NAMES[name]].sheet(t, s), axis=-1)


def write_bundle(path, lines):
    """Every other streamline runs backwards."""
    lines = [line[::-1] if n % 2 else line for n, line in enumerate(lines)]
    tracks = nib.streamlines.Tractogram(lines, affine_to_rasmm=TO_ATLAS)
    nib.streamlines.save(tracks, path)


def write_atlas(folder):
    folder.mkdir(exist_ok=True)
    scan = head().scan.with_mask(head().brain)
    fa = np.asarray(nd.compute_map(scan, "fa"))
    nib.Nifti1Image(fa, TO_ATLAS @ scan.grid.affine).to_filename(folder / "template.nii")
    for name in NAMES:
        write_bundle(folder / f"{name}.tck", curves(name))
    return folder


@contextmanager
def serving(folder):
    """Yields the address, and the list of the names that have been asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path.lstrip("/"))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        server.handle_error = lambda *_: None
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()
            thread.join()


@contextmanager
def published(download, folder, monkeypatch, cache_folder):
    """Serve ``folder`` in place of the address of ``download``, which starts with no files."""
    monkeypatch.setenv("NAPARI_DWI_CACHE", str(cache_folder))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(folder) as (address, asked):
        monkeypatch.setitem(vars(download), "address", address)
        yield asked


def sample_as_published(data, folder):
    folder.mkdir()
    for ours, theirs in (
        ("dwi.nii.gz", "dwi_1_8.nii.gz"),
        ("dwi.bval", "encoding_1_8.bval"),
        ("as_published.txt", "encoding_1_8.bvec"),
    ):
        (folder / theirs).write_bytes((data / "sherbrooke" / ours).read_bytes())
    return folder
