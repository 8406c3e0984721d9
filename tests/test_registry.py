"""A method's one declaration gives it a command, sidecars and notes on its options."""

import json
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import napari_dwi as nd
from napari_dwi._cli.app import app
from napari_dwi._cli.methods import command_for
from napari_dwi._cli.running import Running, Writing
from napari_dwi._cli.signature import expanded
from napari_dwi._core.options import Options, flags, keyed_values, option, specs
from napari_dwi._methods.registry import METHODS, output_names
from napari_dwi._workspace.prepare import Preparation

from example_method import example_method
from oracles import load_on, mrtrix, values, write_scan
from synthetic import random_scan, table


def run(command_line, *words):
    result = CliRunner().invoke(command_line, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stderr


def test_names_are_unique():
    for names in (output_names(), [m.name for m in METHODS], [m.title for m in METHODS]):
        assert max(Counter(names).values()) == 1
    # Sidecars and copied commands know nothing of these, and so could not tell them apart.
    reserved = {spec.name for kind in (Running, Writing) for spec in specs(kind)}
    assert not reserved & {spec.name for method in METHODS for spec in specs(method.options)}


def test_the_method_of_the_architecture_page_gets_its_command(tmp_path):
    scan = random_scan(gradients=table(b0=4))
    command_line = typer.Typer()
    command_line.command()(expanded(command_for(example_method())))
    path = write_scan(tmp_path / "dwi.nii", scan)
    run(command_line, path, "-o", tmp_path / "out", "--mask", "none", "--floor", 0.001)
    b0 = scan.data[..., :4]
    expected = b0.mean(axis=3) / np.maximum(b0.std(axis=3, ddof=1), 0.001)
    np.testing.assert_allclose(load_on(tmp_path / "out/snr.nii.gz", scan.grid), expected, 1e-4)
    sidecar = json.loads((tmp_path / "out/snr.json").read_text())
    assert (sidecar["options"]["floor"], sidecar["meaning"][:8]) == (0.001, "The mean")


@dataclass(frozen=True, kw_only=True)
class OtherOptions(Options):
    order: int = option(1, "Order", "Not the ODF's.")
    mask: bool = option(True, "Mask", "Not the scan's.")


def test_two_methods_may_have_an_option_of_one_name():
    received = []

    def both(odf: nd.OdfOptions, other: OtherOptions, steps: Preparation):
        received.extend([steps, odf, other])

    command_line = typer.Typer()
    command_line.command()(expanded(both))
    chosen = [Preparation(mask="none"), nd.OdfOptions(order=4), OtherOptions(order=7, mask=False)]
    words = list(flags(*chosen))
    assert words == ["--mask", "none", "--order", "4", "--other-order", "7", "--no-other-mask"]
    run(command_line, *words)
    assert received == chosen
    assert (keyed_values(*chosen)["order"], keyed_values(*chosen)["other_order"]) == (4, 7)


@pytest.fixture
def shells(tmp_path):
    return write_scan(tmp_path / "dwi.nii", random_scan(gradients=table((700, 1200, 2800), 15)))


@pytest.mark.parametrize(
    ("words", "note"),
    [
        ("maps --maps fa --gamma 2", "--gamma has no effect, since it does not concern fa"),
        ("maps --maps adc --max-b 1200", "--max-b has no effect, since it does not concern adc"),
        ("maps --maps fa --max-b 3000", "--max-b has no effect, since no shell lies above it"),
        ("maps --maps adc --mask-level 0.2", "--mask-level has no effect"),
        ("maps --maps adc --filter-size 5,5", "--filter-size has no effect"),
        ("odf --smoothing 5", "--smoothing has no effect"),
        ("texture --iterations 0 --by-shape", "--by-shape has no effect"),
        ("track --seeds 5 --order 0", "--order has no effect, since the method is not odf"),
        ("convert --mask threshold", "--mask has no effect"),
        ("maps --maps 3dac,md --gamma 2 --max-b 1200 --denoise median --filter-size 1,3", None),
    ],
)
def test_an_option_that_has_no_effect_says_so(shells, tmp_path, words, note):
    command, *options = words.split()
    output = {"track": "a.tck", "convert": "a.nii"}.get(command, "")
    said = run(app, command, shells, "-o", tmp_path / "out" / output, *options)
    assert said.count("no effect") == (note is not None)
    assert note is None or note in said


def test_the_tensor_is_fitted_to_the_chosen_shells_by_every_method(shells, caplog):
    scan = nd.read_scan(shells)
    low = scan.without_volumes(np.flatnonzero(scan.gradients.bvals > 1200).tolist())
    np.testing.assert_array_equal(values(scan, "md", max_b=1200), values(low, "md"))
    texture = nd.TextureOptions(iterations=2, max_b=1200)
    np.testing.assert_array_equal(
        nd.compute_texture(scan, texture), nd.compute_texture(low, texture)
    )
    tracking = nd.TrackOptions(seeds=50, min_length=0, max_b=1200)
    np.testing.assert_array_equal(nd.track(scan, tracking).points, nd.track(low, tracking).points)
    assert not caplog.text
    values(scan, "md"), values(scan, "fa")
    assert caplog.text.count("set --max-b 1200") == 1
    with pytest.raises(nd.InputError, match="Raise --max-b; there are 700, 1200, 2800"):
        values(scan, "md", max_b=500)


def test_md_of_the_low_shells_is_mrtrixs(data, tmp_path):
    folder = data / "multishell"
    said = run(app, "maps", folder / "dwi.mif", "-o", tmp_path / "all", "--maps", "md")
    assert "set --max-b 1200" in said
    words = "--maps", "md", "--fit", "iwls", "--max-b", 1200, "--mask", folder / "mask.mif"
    assert "--max-b" not in run(app, "maps", folder / "dwi.mif", "-o", tmp_path, *words)
    mrtrix("dwiextract", folder / "dwi.mif", tmp_path / "low.mif", "-shells", "0,700,1200")
    mrtrix("dwi2tensor", tmp_path / "low.mif", tmp_path / "tensor.mif")
    mrtrix("tensor2metric", tmp_path / "tensor.mif", "-adc", tmp_path / "theirs.nii")
    grid = nd.read_scan(tmp_path / "md.nii.gz").grid
    ours, theirs = (load_on(tmp_path / name, grid) for name in ("md.nii.gz", "theirs.nii"))
    assert np.median(np.abs(ours[ours > 0] / theirs[ours > 0] - 1)) < 0.005
