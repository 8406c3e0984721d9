"""Run a command in this process."""

from typer.testing import CliRunner

from napari_dwi._cli.app import app


def run(*words, fails=False):
    """Its result, with ``stdout`` and ``stderr``."""
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert bool(result.exit_code) == fails, result.stderr
    return result
