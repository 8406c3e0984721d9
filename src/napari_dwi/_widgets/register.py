"""The Register page of the Measure panel."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from napari.utils.notifications import show_info

from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import channel_count
from napari_dwi._io.transforms import about_fit, transform_endings, write_transform
from napari_dwi._methods.register import RegisterOptions
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.registering import add_outline, carry, register_image
from napari_dwi._viewer.storing import slice_along
from napari_dwi._workspace.bundle_files import open_files
from napari_dwi._workspace.items import BundleItem, ImageItem, Item, ScanItem
from napari_dwi._workspace.jobs import Job
from napari_dwi._workspace.voxels import volume_of

from .dialogs import ask_where
from .form import Form
from .parts import INK, Choice, Column, Text, button, field, heading, row

_HINT = "Drop a T1, a template or any other image on the window, to align it with the scan."
_POOR = "border-left: 3px solid #e5484d; padding-left: 5px"


class RegisterPage(Column):
    """Which image to register and how; the fit of one that has been; and the slices' angle."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        def action(text: str, tooltip: str, call: Callable[[], Any]) -> Any:
            return button(text, tooltip, partial(guarded, call))

        self._controller, self._model = controller, controller.model
        self._options = RegisterOptions()
        self.images, self.results, self.others, self.angle = Choice(), Choice(), Choice(), Choice()
        self.results.changed.connect(lambda: controller.announce())
        self.angle.changed.connect(partial(guarded, self._slice_along), max_args=1)
        self.form = Form(RegisterOptions, ["transform", "match"])
        self.form.edited.connect(self._edit)
        self.run = action("Register", "Add the image as it lies in the scan.", self._register)
        self.hint, self.verdict = Text(style=f"color: {INK}"), Text()
        self.outline = action("Outline", "Draw its edges over the scan.", self._outline)
        self.save = action("Save transform…", "Write it for MRtrix or ANTs.", self._save)
        self.carry = action("Carry", "Move this as the image was moved.", self._carry)
        others = row(self.others, self.carry, stretches=(1, 0))
        self._result = Column(
            heading("Result"),
            field("Registered", self.results, "An image that has been registered."),
            self.verdict,
            row(self.outline, self.save),
            field("Carry along", others, "Labels, an image or tracks in the image's own space."),
        )
        super().__init__(
            self.hint,
            field("Image", self.images, "What is to move."),
            self.form,
            self.run,
            self._result,
            heading("View"),
            field("Slice along", self.angle, "The image that is shown on its own voxels."),
        )
        self._newest: str | None = None

    @property
    def _registered(self) -> ImageItem | None:
        return self._model.find(ImageItem, self.results.value)

    def refresh(self) -> None:
        model, frame = self._model, self._controller.frame
        images = model.all(ImageItem)
        # Each has been moved already, and a second time would take it out of place.
        every: list[ImageItem | BundleItem] = [*images, *model.bundles]
        unmoved = [one for one in every if "verdict" not in one.about]
        pictures = [one for one in unmoved if isinstance(one, ImageItem) and _is_picture(one)]
        done = [one for one in images if one.registration is not None]
        if done and done[-1].id != self._newest:
            self._newest = current = done[-1].id
        else:
            current = self.results.value
        self.results.offer(_by_name(done), current)
        self.images.offer(_by_name(pictures), self.images.value)
        labels_first = sorted(unmoved, key=lambda one: not getattr(one, "is_labels", False))
        self.others.offer(_by_name(labels_first), self.others.value)
        has_scan = model.scan is not None and model.scan.prepared is not None
        self.run.enabled, self.carry.enabled = has_scan and bool(pictures), bool(unmoved)
        self.hint.say(None if pictures and has_scan else _HINT)
        registered = self._registered
        self._result.visible = registered is not None
        if registered is not None and registered.registration is not None:
            self.verdict.say(registered.registration.verdict)
            self.verdict.native.setStyleSheet(_POOR if registered.registration.is_poor else "")
        grids = self._grids()
        fitting = [
            key for key, (_, grid) in grids.items() if frame is not None and frame.fits(grid)
        ]
        along = self.angle.value if self.angle.value in fitting else next(iter(fitting), None)
        entries = {name: key for key, (name, _) in grids.items()}
        self.angle.offer(entries if fitting else {"none of these": None, **entries}, along)

    def _grids(self) -> dict[str, tuple[str, Grid]]:
        """Of the scans and of the images that came with a grid, by their ids."""
        grids = {one.id: (one.name, one.scan.grid) for one in self._model.all(ScanItem)}
        for image in self._model.all(ImageItem):
            if image.voxels.original is not None:
                grids[image.id] = image.name, volume_of(image.voxels.original).grid
        return grids

    def _edit(self, name: str, value: Any) -> None:
        self._options = replace(self._options, **{name: value})

    def _register(self) -> None:
        image, item = self._model.find(ImageItem, self.images.value), self._model.scan
        if image is not None and item is not None and item.prepared is not None:
            register_image(self._controller, image, item.prepared.ready, self._options)

    def _outline(self) -> None:
        if self._registered is not None:
            add_outline(self._controller, self._registered)

    def _carry(self) -> None:
        item, registered = self._model.items.get(self.others.value), self._registered
        if isinstance(item, ImageItem | BundleItem) and registered and registered.registration:
            self._controller.bindings.read_layers()
            carry(self._controller, item, registered.registration)

    def _save(self) -> None:
        registered = self._registered
        if registered is None or (found := registered.registration) is None:
            return
        if (
            path := ask_where(self.native, "transform", transform_endings(found.transform))
        ) is None:
            return
        said = {**registered.about, **about_fit(found)}
        write = partial(
            write_transform, path, found, said, overwrite=True, inputs=open_files(self._model)
        )
        self._controller.jobs.start(
            Job(f"Writing {path.name}"), write, lambda _: show_info(f"Saved {path.name}.")
        )

    def _slice_along(self, key: str | None) -> None:
        frame, grids = self._controller.frame, self._grids()
        if key in grids and frame is not None and not frame.fits(grids[key][1]):
            slice_along(self._controller, grids[key][1])


def _is_picture(image: ImageItem) -> bool:
    picture = image.picture
    is_3d = picture is None or not channel_count(picture.volume)
    return is_3d and not image.is_labels


def _by_name(items: Sequence[Item]) -> dict[str, str]:
    return {item.name: item.id for item in items}
