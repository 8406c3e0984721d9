"""The manual's examples run, its links lead somewhere, and its generated tables are current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import napari_dwi as nd
from napari_dwi._cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text("utf-8") for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"))}
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)


@pytest.mark.parametrize(
    "page", sorted(page for page in PAGES if EXAMPLE.search(PAGES[page])), ids=lambda p: p.stem
)
def test_examples(page, phantom, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nd.save(phantom.scan, "dwi.nii.gz")
    names = {"__name__": "__main__"}
    for language, example in EXAMPLE.findall(PAGES[page]):
        if language == "python":
            exec(example, names)
            continue
        for line in example.splitlines():
            program, *words = shlex.split(line)
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert (program, result.exit_code) == ("napari-dwi", 0), result.output
            assert not re.search(r"\b0 streamlines|streamlines +0\b", result.output)


def test_links():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, "").lower(), re.M)
            assert anchor in ["", *(one.replace(" ", "-") for one in headings)], anchor


def test_generated_tables_are_current(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    for page, text in runpy.run_path(str(ROOT / "docs/reference.py"))["pages"]():
        assert PAGES[page] == text, "run python docs/reference.py"


def test_the_table_of_equivalents_names_only_what_exists():
    commands = typer.main.get_command(app).commands
    rows = [line.strip("|").split("|") for line in PAGES[ROOT / "docs/equivalents.md"].splitlines()]
    ours = [text for row in rows if len(row) == 5 for text in re.findall("`(.*?)`", row[1])]
    assert len(ours) > 20
    for name, *words in map(str.split, ours):
        flags = {flag for one in commands[name].params for flag in one.opts}
        assert {word for word in words if word.startswith("-")} <= flags


def test_every_public_name_is_described():
    named = re.findall(r"`(\w+)`", PAGES[ROOT / "docs/python.md"])
    assert set(nd.__all__) - set(named) == {"__version__"}
