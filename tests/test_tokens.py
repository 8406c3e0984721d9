"""Equal recipes share a token, and nothing else does."""

import pickle
import subprocess
import sys
import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import partial

import dask.tokenize
import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.lazy import cached, tokenize, voxelwise


class Scaler:
    def __init__(self, factor):
        self.factor = factor

    def apply(self, values):
        return values * self.factor


class Unpicklable(Scaler):
    def __init__(self, factor):
        super().__init__(factor)
        self.lock = threading.Lock()


@dataclass
class Table:
    entries: np.ndarray

    def apply(self, values):
        return values * self.entries[0, 1]


def by_middle_entry(tables, values):
    return values * tables["long"][5000]


def long_table(factor):
    return {"long": np.where(np.arange(10_000) == 5000, factor, 0)}


def square(factor):
    """For 2 and 3, a matrix and its transposed view."""
    matrix = np.array([[0, 2], [3, 0]])
    return matrix if factor == 2 else matrix.T


SCALINGS = {
    "bound method": lambda factor: Scaler(factor).apply,
    "closure": lambda factor: lambda values: values * factor,
    "default argument": lambda factor: lambda values, by=factor: values * by,
    "partial": lambda factor: partial(np.multiply, factor),
    "dictionary of long arrays": lambda factor: partial(by_middle_entry, long_table(factor)),
    "transposed matrix": lambda factor: Table(square(factor)).apply,
    "unpicklable": lambda factor: Unpicklable(factor).apply,
}


@pytest.mark.parametrize("kind", SCALINGS)
def test_the_cache_keeps_functions_apart(kind):
    ones = nd.Scan.from_array(np.ones((2, 2, 2)), np.eye(4)).data
    double, triple = (cached(voxelwise(SCALINGS[kind](factor), ones)) for factor in (2, 3))
    assert (double[0, 0, 0], triple[0, 0, 0]) == (2, 3)


@pytest.mark.parametrize("kind", [kind for kind in SCALINGS if kind != "unpicklable"])
def test_equal_functions_have_one_token(kind):
    assert tokenize(SCALINGS[kind](2)) == tokenize(SCALINGS[kind](2))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (np.zeros((2, 3)), np.zeros((3, 2))),
        (np.zeros(2, "f4"), np.zeros(2, "i4")),
        (np.ma.array([1, 2], mask=[0, 1]), np.ma.array([1, 2], mask=[1, 0])),
        (np.array(["a-b", "c"], object), np.array(["a", "b-c"], object)),
        (OrderedDict(m=square(2)), OrderedDict(m=square(3))),
        ((0, 1), [0, 1]),
        (1, "1"),
    ],
)
def test_lookalikes_differ(first, second):
    assert tokenize(first) != tokenize(second)


def test_the_order_in_memory_does_not_matter():
    assert tokenize(square(2)) == tokenize(np.asfortranarray(square(2)))


def test_a_token_names_its_parts_as_they_were():
    array, scaler = np.zeros(3), Scaler(2)
    tokens = tokenize(array), tokenize(scaler)
    array[0] = scaler.factor = 7
    assert tokens == (tokenize(np.zeros(3)), tokenize(Scaler(2)))


def test_a_unique_token_survives_pickling():
    token = tokenize(threading.Lock())
    assert pickle.loads(pickle.dumps(token)) == token != tokenize(threading.Lock())


def test_a_recipe_has_one_token_everywhere_and_reading_needs_none(phantom_file):
    code = (
        "import sys, napari_dwi as nd;"
        "scan = nd.read_scan(sys.argv[1]); scan.data[..., 0];"
        "assert 'dask' not in sys.modules;"
        "import dask.tokenize;"
        "print(dask.tokenize.tokenize(nd.compute_map(scan, 'fa')))"
    )
    elsewhere = subprocess.check_output([sys.executable, "-c", code, phantom_file], text=True)
    scan = nd.read_scan(phantom_file)
    fa = nd.compute_map(scan, "fa")
    copy = pickle.loads(pickle.dumps(fa))
    assert dask.tokenize.tokenize(fa) == dask.tokenize.tokenize(copy) == elsewhere.strip()
    assert tokenize(fa) == tokenize(copy) != tokenize(nd.compute_map(scan, "md"))
