"""Grids and gradient tables take good values, and refuse every bad one with our own error."""

import doctest
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_dwi as nd
from napari_dwi._core import gradients, grid

EYE = np.eye(4)
TWO = [[0, 0, 0], [1, 0, 0]]
SHIFTED = np.array([[1, 0, 0, 5], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
ANYTHING = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3) | st.complex_numbers(),
    lambda inner: st.lists(inner, min_size=2, max_size=3),
    max_leaves=6,
)


@pytest.mark.parametrize(
    "shape", [None, 3, "abc", (2, 2), (2, 2, 2.5), (2, 2, np.nan), (2, 2, np.inf), (0, 1, 1)]
)
def test_bad_shapes(shape):
    with pytest.raises(nd.InputError, match="sizes"):
        nd.Grid(shape, EYE)


@pytest.mark.parametrize(
    "affine",
    [None, "eye", [[1, 2], [3]], EYE * 1j, SHIFTED.T, np.diag([1e200] * 3 + [1]), np.eye(3)],
)
def test_bad_affines(affine):
    with pytest.raises(nd.InputError, match="affine"):
        nd.Grid((2, 2, 2), affine)


def test_a_grid_keeps_its_own_copy():
    affine = SHIFTED.astype(float)
    made = nd.Grid(np.array([2.0, 3, 4]), affine)
    affine[0, 3] = 0
    assert made.shape == (2, 3, 4)
    assert made.to_voxel([6, 0, 0]).tolist() == [1, 0, 0]
    with pytest.raises(nd.InputError, match="shape"):
        made.to_world([1, 2])


@pytest.mark.parametrize(
    "arguments",
    [
        (["a", "b"], TWO),
        ([0, 1j], TWO),
        ([0, 10**400], TWO),
        ([0, 1000], [[0, 0, 0], [1, 0]]),
        ([0, 1000], [[0, 0, 0], [1e200, 0, 0]]),
        ([0, 1000], TWO, "low"),
        ([0, 1000], TWO, [1, 2]),
        ([0, 1000], TWO, np.nan),
    ],
)
def test_bad_tables(arguments):
    with pytest.raises(nd.InputError):
        nd.Gradients(*arguments)


@pytest.mark.parametrize("volumes", [[], [2], [0.5], "a", [True], 0, None])
def test_bad_selections(volumes):
    with pytest.raises(nd.InputError):
        nd.Gradients([0, 1000], TWO).select(volumes)


@given(first=ANYTHING, second=ANYTHING)
def test_any_value_gives_a_sound_object_or_our_error(first, second):
    with suppress(nd.InputError):
        assert min(nd.Grid(first, EYE).shape) >= 1
    with suppress(nd.InputError):
        made = nd.Grid((1, 1, 1), [[first, 0, 0, second], *EYE[1:].tolist()])
        assert np.isfinite(made.axes).all()
    with suppress(nd.InputError):
        length = np.linalg.norm(nd.Gradients([1000], [first], second).bvecs)
        assert round(length, 9) in (0, 1)


@pytest.mark.parametrize("module", [grid, gradients])
def test_the_examples_hold(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed
