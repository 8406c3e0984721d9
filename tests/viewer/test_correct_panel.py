import csv
import shlex
from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog

import napari_dwi as nd
from napari_dwi._workspace import scan_work

from commands import run
from moving import nodding_scan
from oracles import write_scan


@pytest.fixture
def estimates(monkeypatch):
    """An entry for each estimate that is begun."""
    calls, estimate = [], scan_work.estimate
    monkeypatch.setattr(scan_work, "estimate", lambda *given: calls.append(1) or estimate(*given))
    return calls


def test_a_scan_is_corrected_judged_saved_and_undone(
    window, phantom, tmp_path, monkeypatch, estimates
):
    raw = window.open(write_scan(tmp_path / "dwi.nii", nodding_scan(phantom)))
    workspace, panel = window.workspace, window.panel("Correct")
    workspace.prepare(leave_out=(3,))
    fa = workspace.show("fa")
    raw_fa = np.asarray(workspace.get(fa))
    window.settle()
    assert "“Reverse”" in panel.steps["distortion"].tooltip
    window.press(panel.steps["eddy"])
    window.press(panel.run)
    assert workspace.correction.steps == ("gibbs", "motion", "outliers")
    corrected_fa = np.asarray(workspace.get(fa))
    assert np.abs(corrected_fa - raw_fa).max() > 0.1
    assert "residual goes from" in panel.result.residuals.value

    after, chart = window.result("corrected"), panel.result.chart
    assert (raw.visible, after.visible) == (False, True)
    QTest.keyClick(window.native_canvas, Qt.Key.Key_W)
    window.settle()
    assert (raw.visible, after.visible) == (True, False)
    x = round(np.interp(10, chart.span, (0, chart.native.width())))
    QTest.mouseClick(chart.native, Qt.MouseButton.LeftButton, pos=QPoint(x, 50))
    assert window.dims.current_step[0] == 10
    # The slider counts as in the file, and the moved volume is back among its neighbours.
    before, now = (np.asarray(one.data[9:12, 15]) for one in (raw, after))
    assert np.abs(now[1] - now[0]).mean() < 0.8 * np.abs(before[1] - before[0]).mean()

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "m.csv"), ""))
    window.press(panel.result.export)
    with (tmp_path / "m.csv").open() as file:
        worst = max(csv.DictReader(file), key=lambda row: float(row["rms_from_b0_mm"]))
    assert worst["volume_as_read"] == "10"
    monkeypatch.chdir(tmp_path)
    run(*shlex.split(panel.command())[1:])
    written, shown = nd.read_scan("corrected.nii.gz"), workspace.get(after)
    # Two estimates agree to rounding, which can tip a place to the next entry of the sinc's table.
    np.testing.assert_allclose(written.data, shown.data, atol=1e-3 * np.max(written.data))
    np.testing.assert_allclose(written.gradients.bvecs, shown.gradients.bvecs, atol=1e-5)

    workspace.save("day.dwiws")
    window.press(panel.undo)
    np.testing.assert_array_equal(workspace.get(fa), raw_fa)
    assert window.result("corrected") is None
    window.press(panel.run)
    workspace.prepare(mask="none")
    workspace.load("day.dwiws")
    np.testing.assert_array_equal(workspace.get(window.result("fa")), corrected_fa)
    assert len(estimates) == 1

    with pytest.raises(nd.InputError, match="--reverse"):
        workspace.prepare(correct="distortion")
    assert workspace.correction.steps == ("gibbs", "motion", "outliers")
    panel.model.set_options(panel.item, replace(panel.item.steps, correct="motion"))
    window.controller.jobs.cancel()
    window.settle()
    np.testing.assert_array_equal(workspace.get(window.result("fa")), corrected_fa)
