"""Bundles by name in the Tracks panel, and the sample that is downloaded."""

import csv

import nibabel as nib
import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog, QScrollArea

import napari_dwi as nd
from napari_dwi._core.progress import Cancelled
from napari_dwi._io.atlas import HUMAN_ATLAS
from napari_dwi._io.sample import SAMPLE_HEAD
from napari_dwi._widgets import files
from napari_dwi._workspace import named_work

from atlases import head, published, sample_as_published, true_registration, write_atlas
from oracles import write_scan
from synthetic import random_scan
from viewing import as_a_user


def open_page(window):
    panel = window.panel("Tracks")
    window.press(panel.tabs["By name"])
    return panel, panel.named


def states(page):
    return {bundle.name: row.text(1) for bundle, row in page.tree.rows.items() if row.text(1)}


def find(window, page, words):
    page.tree.search.value = words
    window.settle()
    window.press(page.find)


def test_from_a_name_to_files_and_back(window, tmp_path, monkeypatch):
    workspace, registered = window.workspace, []
    monkeypatch.setattr(
        named_work, "register_atlas", lambda *_: registered.append(1) or true_registration()
    )
    folders = [write_atlas(tmp_path / "atlas"), tmp_path / "out"]
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(folders.pop(0)))
    window.open(write_scan(tmp_path / "dwi.nii", head().scan))
    panel, page = open_page(window)
    window.press(page.source.browse)
    page.form.controls["streamlines"].value = 40

    page.tree.search.value = "left arc"
    window.settle()
    page.find.native.click()
    window.controller.jobs.cancel()
    window.settle()
    assert not states(page) and len(window.layers) == 1 and page.find.enabled
    registered.clear()

    find(window, page, "arc")
    assert states(page) == {"arcuate_L": "found", "arcuate_R": "not found"}
    assert [layer.name for layer in window.layers] == ["dwi", "left arcuate"]
    assert "The right arcuate – Not found" in panel.notice.value
    arcuate = workspace.get("left arcuate")
    assert len(arcuate) == 40 and arcuate.points[:, 0].max() < -20
    assert "--bundles arcuate_L" in panel.command() and "--streamlines 40" in panel.command()

    workspace.save(tmp_path / "day.dwiws")
    workspace.load(tmp_path / "day.dwiws")
    window.settle()
    assert states(page) == {"arcuate_L": "found", "arcuate_R": "not found"}
    find(window, page, "CST")
    assert len(registered) == 1
    assert [entry.name for entry in window.controller.legend()][:2] == ["CST", "left arcuate"]

    page.table.open()
    window.settle()
    view, columns = page.table.table.view, page.table.table.columns
    fa = dict(zip(columns["name"], columns["fa_mean"], strict=True))
    assert [view.item(1, n).text() for n in range(3)] == [
        "CST",
        *(f"{fa[name]:.3f}" for name in ("CST_L", "CST_R")),
    ]
    window.press(page.table.save_all)
    with (tmp_path / "out/bundles.csv").open() as file:
        assert {row["name"]: row["status"] for row in csv.DictReader(file)} == states(page)
    written = nib.streamlines.load(tmp_path / "out/arcuate_L.tck").streamlines
    np.testing.assert_array_equal(written.get_data(), arcuate.points)

    # What was found before a change of the scan does not pass for what it gives now.
    window.layers.remove("right CST")
    page.form.controls["streamlines"].value = 30
    window.settle()
    window.press(page.again)
    assert sorted(layer.name for layer in window.layers) == ["dwi", "left CST", "left arcuate"]
    assert len(workspace.get("left CST")) == 30
    workspace.prepare(turn_gradients="image:-x,y,z")
    window.settle()
    outdated = dict.fromkeys(("arcuate_L", "arcuate_R", "CST_L"), "outdated")
    assert states(page) == outdated and page.table.table.columns is None
    assert "Find again" in page.outdated.value
    workspace.save(tmp_path / "later.dwiws")
    workspace.load(tmp_path / "later.dwiws")
    window.press(page.again)
    assert "table of dwi looks wrong" in panel.notice.value and states(page) == outdated
    assert len(registered) == 2


def test_the_atlas_is_offered_before_it_is_downloaded(window, data, tmp_path, monkeypatch):
    with published(HUMAN_ATLAS, data / "atlas", monkeypatch, tmp_path) as asked:
        window.open(random_scan())
        panel, page = open_page(window)
        assert "6.6 MB" in page.source.message.value and not asked
        window.press(page.source.download)
    assert len(page.tree.rows) == 106 and not page.source.download.visible
    area = panel.native.findChild(QScrollArea)
    assert area.widget().minimumSizeHint().width() <= area.viewport().width()
    assert area.verticalScrollBar().maximum() == 0
    page.tree.search.value = "ri ifof"
    assert [one.title for one in page.tree.chosen] == ["right inferior fronto-occipital fasciculus"]
    window.press(page.major)
    assert "does not look like an adult human head" in panel.notice.value


def test_the_real_head_is_offered_before_it_is_downloaded(data, tmp_path, monkeypatch, window):
    server, offers, layers = sample_as_published(data, tmp_path / "server"), [], []
    with published(SAMPLE_HEAD, server, monkeypatch, tmp_path / "cache") as asked:
        with pytest.raises(nd.InputError, match="download=True"):
            files.head()
        monkeypatch.setattr(files, "ask", lambda text, _: offers.append((text, len(asked))))
        as_a_user(lambda: layers.extend(files.head()))
    ((offer, asked_before),) = offers
    assert "28.2 MB" in offer and "CC BY 4.0" in offer and not asked_before
    assert layers[0][1]["name"] == "sherbrooke"


def test_declining_the_sample_is_no_error(window, monkeypatch):
    def decline(*_):
        raise Cancelled

    window.open(random_scan())
    monkeypatch.setattr(files, "ask", decline)
    opened = []
    as_a_user(lambda: opened.append(window.viewer.open_sample("napari-dwi", "head")))
    window.settle()
    assert len(opened) == len(window.layers) == 1
