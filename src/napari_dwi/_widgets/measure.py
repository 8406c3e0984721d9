"""The Measure panel, which has a page for each kind of question."""

from functools import partial

from napari_dwi._viewer.controller import Controller

from .measure_bundles import BundlesPage
from .measure_connectome import ConnectomePage
from .measure_regions import RegionsPage
from .panel import Panel
from .parts import row, set_checked
from .register import RegisterPage


class MeasurePanel(Panel):
    """Tables of regions, bundles side by side, connectomes, and registration."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        self.regions = RegionsPage(controller, self.guarded)
        self.bundles = BundlesPage(controller, self.guarded)
        self.connectome = ConnectomePage(controller, self.guarded)
        self.register = RegisterPage(controller, self.guarded)
        self._pages = {
            "Regions": (self.regions, "Maps in painted regions, spheres and atlases."),
            "Bundles": (self.bundles, "Maps along several bundles."),
            "Matrix": (self.connectome, "The connectome of a bundle and an atlas."),
            "Register": (self.register, "Align a T1 or an atlas with the scan."),
        }
        self._page = "Regions"
        self.tabs = {
            title: self.button(title, tooltip, partial(self._turn_to, title), toggle=True)
            for title, (_, tooltip) in self._pages.items()
        }
        self.add(row(*self.tabs.values()), *(page for page, _ in self._pages.values()))

    def has_work(self) -> bool:
        return bool(self.model.items)

    def command(self) -> str:
        return self.regions.command() if self._page == "Regions" else ""

    def refresh_head(self) -> None:
        # Also with nothing open, so that no page holds on to what has gone.
        for title, (page, _) in self._pages.items():
            page.visible = title == self._page
            set_checked(self.tabs[title], title == self._page)
            if title == self._page or not self.has_work():
                page.refresh()

    def refresh_body(self) -> str | None:
        return None

    def _turn_to(self, title: str) -> None:
        self._page = title
