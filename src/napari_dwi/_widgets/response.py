"""The response in the ODF panel: its plot, and where it comes from."""

from collections.abc import Callable
from functools import partial

from napari.utils.notifications import show_info

from napari_dwi._core.errors import InputError
from napari_dwi._core.response import Response
from napari_dwi._core.scan import Scan, response_of
from napari_dwi._io.response import read_response, write_response
from napari_dwi._methods.odf import OdfOptions, estimate_response, why_no_odf
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.plots import Plot, response_plot
from napari_dwi._workspace.bundle_files import open_files
from napari_dwi._workspace.jobs import Task

from .chart import Chart
from .dialogs import ask_for_files, ask_where
from .parts import Fold, Text, button, row, set_checked

_CSD = OdfOptions(model="csd")


class ResponseSection(Fold):
    """It estimates nothing until it is opened."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        self._controller, self._model = controller, controller.model
        self.chart, self.source = Chart(), Text()
        self.keep = button(
            "Keep",
            "Hold this response, whatever the mask and the steps become. Off, it is estimated.",
            partial(guarded, self._toggle_keeping),
            toggle=True,
        )
        self.load = button(
            "Load…", "Take MRtrix's response files, one a tissue.", partial(guarded, self._load)
        )
        self.save = button(
            "Save…", "Write NAME_wm.txt and the like, for MRtrix.", partial(guarded, self._save)
        )
        super().__init__("Response", self.chart, self.source, row(self.keep, self.load, self.save))
        self._plotting = Task(controller.jobs, "Estimating the response")
        # The scan that the plot is of, and its response.
        self._shown: tuple[Scan, Response] | None = None
        self.toggled.connect(lambda: controller.announce())

    def refresh(self) -> None:
        item = self._model.scan
        scan = None if item is None or item.prepared is None else item.prepared.ready
        self.visible = scan is not None and scan.gradients is not None
        if self._shown is not None and self._shown[0] is not scan:
            self._shown = None
            self.chart.native.clear()
        is_kept = item is not None and item.response is not None
        if scan is None or not self.is_open or not self._has_response(scan):
            self._plotting.cancel()
        else:
            self._plotting.run(scan, partial(_plot, scan), partial(self._show, scan))
        self.source.say(self._shown and f"The response is {self._shown[1].description}.")
        self.keep.enabled = is_kept or self._shown is not None
        self.save.enabled = self._shown is not None
        set_checked(self.keep, is_kept)

    def _has_response(self, scan: Scan) -> bool:
        can_estimate = scan.gradients is not None and why_no_odf(scan, _CSD) is None
        return response_of(scan) is not None or can_estimate

    def _show(self, scan: Scan, drawn: tuple[Response, Plot]) -> None:
        self._shown = scan, drawn[0]
        self.chart.show_plot(drawn[1])
        self._controller.announce()

    def _toggle_keeping(self) -> None:
        item = self._model.scan
        if item is not None and (item.response is not None or self._shown is not None):
            is_kept = item.response is not None
            self._model.set_response(item, None if is_kept or not self._shown else self._shown[1])

    def _load(self) -> None:
        paths, item = ask_for_files("Responses", "Text (*.txt);;All (*)"), self._model.scan
        if paths and item is not None:
            response = read_response(*paths)
            if reason := why_no_odf(item.ready_or_read.with_response(response), _CSD):
                raise InputError(f"{paths[0].name}: {reason}")
            self._model.set_response(item, response)

    def _save(self) -> None:
        shown, path = self._shown, ask_where(self.native, "response", (".txt",))
        if shown is not None and path is not None:
            # The dialog has asked about that name only, and not about those made from it.
            files = write_response(path, shown[1], overwrite=False, inputs=open_files(self._model))
            show_info(f"Saved {', '.join(file.name for file in files if file.suffix != '.json')}.")


def _plot(scan: Scan) -> tuple[Response, Plot]:
    response = response_of(scan) or estimate_response(scan)
    return response, response_plot(response)
