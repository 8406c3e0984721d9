"""No value of any flag ends in a traceback or a silent wait.

The commands and flags are taken from the application, so new ones are tried too. Each run starts
from a line that works, in a small folder of its own, and changes a few of its values.
"""

import io
import itertools
import os
import shutil
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import psutil
import pytest
import typer
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import napari_dwi as nd
from napari_dwi._cli import running
from napari_dwi._cli.app import app
from napari_dwi._core.settings import cache_folder, memory_budget

from oracles import write_scan
from synthetic import random_scan, table

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses pipes, alarms and limits")

# Built once: CliRunner would build it anew for each of these hundreds of runs.
PROGRAM = typer.main.get_command(app)
# One needs a window, and the other a whole head.
COMMANDS = {name: one for name, one in PROGRAM.commands.items() if name not in ("view", "bundles")}
# What makes a command do all of its work, and quickly. Other commands get a scan and a folder.
STARTS = {
    "track": {"--output": "new.tck", "--seeds": "20", "--min-length": "0"},
    "stats": {"TRACKS": "lines.tck", "--scan": "dwi.nii", "--profile": "new.csv"},
    "convert": {"--output": "new.nii"},
    "texture": {"--iterations": "2", "--upsample": "1"},
    "maps": {"--maps": "all"},
    "correct": {"SCAN": "wide.nii", "--output": "new.nii", "--steps": "gibbs"},
    "register": {"IMAGE": "dwi.nii", "--to": "dwi.nii"},
    "measure": {"--output": "new.csv", "--regions": "mask.nii"},
    "connectome": {"--output": "new.csv", "--regions": "mask.nii"},
    "atlas": {"--atlas": "atlas"},
}
USUAL = {"SCAN": "dwi.nii", "TRACKS": "lines.tck", "--output": "new", "--mask": "none"}

NUMBERS = ["0", "1", "2", "3", "-1", "0.5", "90", "1000", "1e-9", "1e-320", "1e9", "1e39", "1e308"]
NUMBERS += ["-1e308", "nan", "inf", "-inf", str(2**31), str(2**63), "9" * 30, "9" * 400, "٣"]
WORDS = [
    "",
    " ",
    ",",
    "-",
    "all",
    "auto",
    "fa",
    "é漢🙂",
    "a\nb",
    "%s{0}[",
    "x" * 5000,
    "²",
    "image:",
]
FILES = ["dwi.nii", "dwi.bval", "mask.nii", "lines.tck", "empty.nii", "empty.tck", ".", "..", "~"]
FILES += ["folder", "folder.nii", "folder.tck", "dwi.nii/below", "mask.nii:nan", "mask.nii:1e308"]
STEMS = ["pipe", "loop", "dangling", "new", "no/such/new", "n" * 251, "n" * 300, "caf\udce9", ""]
ENDINGS = ["", ".nii", ".zarr", ".tck", ".trx", ".csv"]
FILES += [stem + ending for stem in STEMS for ending in ENDINGS]
LISTS = ["1,2", "1,1,1", "0,0,0,0", "4,6,8,5", "1e308,1e308,1e308", "1e308,0,0,1e308", "1,,nan"]
LISTS += ["0,0,0,1e30", "4,6,8,1e-320", "0,0,0,-1", "nan,0,0,1", "1e-320,0,0"]
# How many values each flag gets. The first is always the first of its list.
EXAMPLES = 3

# Work that reports its progress is no silent wait, however long. It is stopped as by Ctrl-C.
MOST_REPORTS = 150
# Only there to end a run that hangs, or that would take the machine's memory.
HANG_SECONDS = 180
SPARE_BYTES = 3 * 2**30


class Hang(BaseException):
    """A run has neither ended nor reported."""


def name_of(parameter):
    return parameter.opts[0] if parameter.param_type_name == "option" else parameter.metavar


def is_address(parameter):
    """These get no drawn values, since any word might name a host."""
    return parameter.metavar == "ADDRESS" or name_of(parameter) == "--scheduler"


def values_for(parameter):
    """Valid, extreme and absurd values. A switch has only None."""
    metavar = parameter.metavar or ""
    if getattr(parameter, "is_flag", False):
        return [None]
    if isinstance(parameter.default, int | float) or metavar in ("N", "X", "MM"):
        return [*NUMBERS, "", "é"]
    if metavar == "X,X":
        return NUMBERS + LISTS + WORDS
    choices = metavar.split("|") if "|" in metavar else []
    if choices and "FILE" not in choices:
        return [*choices, "", "é"]
    return choices + WORDS + FILES + LISTS + ["1", "-1", "9" * 5000]


def words_for(name, changes):
    parameters = {name_of(parameter): parameter for parameter in COMMANDS[name].params}
    usual = {key: value for key, value in USUAL.items() if key in parameters}
    flags, arguments = [], []
    for key, value in {**usual, **STARTS.get(name, {}), **changes}.items():
        if key.startswith("-"):
            flags.append(key if value is None else f"{key}={value}")
        else:
            arguments.append(value)
    return [name, *flags, "--", *arguments]


def run(words):
    """The exit code, and what was printed on the error stream."""
    output, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", "backslashreplace") for _ in range(2))
    with redirect_stdout(output), redirect_stderr(errors), pytest.raises(SystemExit) as ending:
        PROGRAM.main(words, "napari-dwi")
    errors.seek(0)
    return ending.value.code, errors.read()


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    folder = tmp_path_factory.mktemp("template")
    scan = random_scan((5, 6, 7), table((1000, 2000), 16))
    write_scan(folder / "dwi.nii", scan)
    write_scan(folder / "mask.nii", nd.Scan.from_array(np.ones((5, 6, 7)), scan.grid.affine))
    write_scan(folder / "wide.nii", random_scan((9, 9, 3)))
    lines = [np.linspace([0, 2, z], [8, 8, z], 6) for z in (2, 4, 6)]
    nd.save(nd.Tractogram.from_streamlines(lines), folder / "lines.tck")
    (folder / "atlas").mkdir()
    for name in ("mask.nii", "lines.tck"):
        shutil.copy(folder / name, folder / "atlas")
    for ending in ENDINGS:
        (folder / f"empty{ending}").touch()
        (folder / f"folder{ending}").mkdir()
        (folder / f"loop{ending}").symlink_to(f"loop{ending}")
        (folder / f"dangling{ending}").symlink_to("gone")
    return folder


@pytest.fixture
def attempt(template, tmp_path, monkeypatch):
    """Run a command with some changed values, and check how it ends."""
    import resource

    folder = tmp_path / "outer/inner"
    monkeypatch.setenv("HOME", str(folder / "folder"))
    monkeypatch.chdir(tmp_path)

    def everything():
        entries = folder.parent.rglob("*")
        return {entry: entry.is_file() and entry.read_bytes() for entry in entries}

    def hang(*_):
        raise Hang

    def attempt(name, changes):
        shutil.rmtree(folder.parent, ignore_errors=True)
        shutil.copytree(template, folder, symlinks=True)
        os.chdir(folder)
        for ending in ENDINGS:
            os.mkfifo(f"pipe{ending}")
        before, reports = everything(), itertools.count()

        def stop_in_time(*_):
            if next(reports) > MOST_REPORTS:
                raise KeyboardInterrupt

        monkeypatch.setattr(running._Quiet, "__call__", stop_in_time)
        limits = resource.getrlimit(resource.RLIMIT_AS)
        if limits[1] == resource.RLIM_INFINITY:
            allowed = psutil.Process().memory_info().vms + SPARE_BYTES
            resource.setrlimit(resource.RLIMIT_AS, (allowed, limits[1]))
        handler = signal.signal(signal.SIGALRM, hang)
        signal.alarm(HANG_SECONDS)
        try:
            code, errors = run(words_for(name, changes))
        finally:
            signal.alarm(0)
            signal.signal(signal.SIGALRM, handler)
            resource.setrlimit(resource.RLIMIT_AS, limits)
        if code:
            assert "Error: " in errors or "Stopped" in errors
            assert everything() == before
        assert Path("dwi.nii").read_bytes() == before[folder / "dwi.nii"]
        return code, errors

    return attempt


@pytest.mark.parametrize("name", COMMANDS)
def test_the_starting_line_works(attempt, name):
    code, errors = attempt(name, {})
    assert code == 0, errors


@pytest.mark.parametrize("name", COMMANDS)
@settings(max_examples=EXAMPLES, phases=[Phase.generate])
@given(data=st.data())
def test_any_value_ends_in_a_result_or_a_sentence(attempt, name, data):
    parameters = [parameter for parameter in COMMANDS[name].params if not is_address(parameter)]
    accepted = {}
    for parameter in parameters:
        flag = name_of(parameter)
        value = data.draw(st.sampled_from(values_for(parameter)), label=flag)
        code, _ = attempt(name, {flag: value})
        if code == 0:
            accepted[flag] = value
    # Many options act only together with another.
    attempt(name, accepted)


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("track", {"--seeds": "9" * 400}, "too many digits"),
        ("maps", {"--mask": "n" * 300}, "n" * 300),
        ("convert", {"--output": "pipe.nii", "--force": None}, "is a pipe"),
        ("convert", {"--output": ".nii"}, "only an ending"),
        ("check", {"--write": "."}, "is a folder"),
    ],
)
def test_odd_values_are_named(attempt, name, changes, cause):
    code, errors = attempt(name, changes)
    assert code == 1
    assert cause in errors


def test_a_tilde_means_the_home_folder(attempt, monkeypatch):
    attempt("convert", {"--output": "~/a.nii"})
    assert Path("folder/a.nii").is_file()
    monkeypatch.setenv("NAPARI_DWI_CACHE", "~/copies")
    assert cache_folder() == Path("folder/copies").absolute()


@given(st.floats().map(str) | st.sampled_from(["1e308", "lots", "1,5", " "]))
def test_any_budget_is_a_size_or_a_sentence(monkeypatch, text):
    monkeypatch.setenv("NAPARI_DWI_MEMORY_GB", text)
    try:
        assert 0 <= memory_budget() <= sys.maxsize
    except nd.InputError as error:
        assert "NAPARI_DWI_MEMORY_GB" in str(error)


def run_apart(folder, *words, **streams):
    command = [sys.executable, "-m", "napari_dwi", *words]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
    return subprocess.run(command, cwd=folder, text=True, check=False, **streams)


def test_a_scheduler_that_is_no_address_gets_a_sentence(template):
    # In a process of its own, since dask remembers even a client that failed to start.
    done = run_apart(template, "info", "dwi.nii", "--scheduler", "nonsense://")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)


def test_a_reader_that_has_left_ends_a_command_quietly(template, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    listing = run_apart(template, "info", "dwi.nii", stdout=writer)
    # Nobody reads the note that this is a plain image, but the file is still wanted.
    shutil.copy(template / "dwi.nii", tmp_path)
    work = run_apart(tmp_path, "convert", "dwi.nii", "-o", "a.nii", stderr=writer)
    os.close(writer)
    assert (listing.returncode, listing.stderr) == (141, "")
    assert (work.returncode, work.stdout) == (0, "a.nii\n")


def test_a_full_disk_behind_the_output_gets_a_sentence(template):
    with Path("/dev/full").open("wb") as full:
        done = run_apart(template, "info", "dwi.nii", stdout=full)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "No space left" in done.stderr
