import numpy as np
import pytest

from napari_dwi._methods.registry import METHODS

from example_method import example_method
from synthetic import random_scan, table
from viewing import drawn


@pytest.fixture
def registered():
    METHODS.append(example_method())
    yield
    METHODS.pop()


def test_one_entry_gives_a_panel_a_layer_and_saved_options(registered, window, tmp_path):
    window.open(random_scan(gradients=table(b0=4)))
    layer = window.show("SNR", "snr")
    assert drawn(layer).all()
    window.set("SNR", "floor", 1e4)
    assert window.panel("SNR").command() == "napari-dwi snr SCAN -o out --floor 10000"
    window.workspace.save(tmp_path / "a.dwiws")
    window.workspace.load(tmp_path / "a.dwiws")
    expected = window.workspace.scan.data[..., :4].mean(axis=3) / 1e4
    np.testing.assert_allclose(window.workspace.get(window.workspace.show("snr")), expected, 1e-5)
    window.open(random_scan())
    assert "needs three b=0 images" in window.panel("SNR").notice.value
