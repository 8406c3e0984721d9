"""The workspace as scripts see it. Importing this file loads neither napari nor Qt."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from numpy.typing import ArrayLike

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.lazy import Volume
from napari_dwi._core.notes import note
from napari_dwi._core.options import AnyOptions, Options, note_unused, options_or_default, specs
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io.places import with_home
from napari_dwi._methods.tracking import Sphere, TrackOptions
from napari_dwi._workspace.draw_options import DrawOptions
from napari_dwi._workspace.figure_options import VIEWS, FigureOptions, ViewOptions

if TYPE_CHECKING:
    import napari
    from napari.layers import Layer

    from napari_dwi._methods.correct import Correction
    from napari_dwi._viewer.controller import Controller
    from napari_dwi._workspace.items import ScanItem

Name = str | PathLike[str]
Role = Literal["seed", "include", "exclude", "end", "stop"]


def attach(viewer: "napari.Viewer") -> "Workspace":
    """The workspace of a viewer: the same one that its panels work on.

    Parameters
    ----------
    viewer : napari.Viewer
        Shown or not.

    Returns
    -------
    Workspace
        One for each viewer, however often it is asked for.

    Examples
    --------
    >>> workspace = attach(napari.Viewer())
    >>> workspace.add(read_scan("dwi.nii.gz"))
    >>> fa = workspace.get(workspace.show("fa"))
    """
    from .attachment import attachment_of

    attachment = attachment_of(viewer)
    if attachment.workspace is None:
        attachment.workspace = Workspace(attachment.controller)
    return attachment.workspace


class Workspace:
    """The scans, results, regions and bundles of one viewer. Get it from `attach`.

    A layer is only a view, in the display's axes. The workspace holds the thing itself, in scanner
    RAS and on its own grid. Call its methods from the main thread.
    """

    def __init__(self, controller: "Controller") -> None:
        self._controller = controller

    @property
    def scan(self) -> Scan:
        """The scan that the panels work on, after its steps: with its mask, and denoised."""
        item = self._scan_item()
        self._controller.model.retry()
        self._finish_work()
        if item.prepared is None:
            raise InputError(f"{item.name} could not be prepared; change its steps.")
        return item.prepared.ready

    @property
    def correction(self) -> "Correction | None":
        """What that scan is corrected by, once it has been estimated; None if it is not."""
        item = self._scan_item()
        self._finish_work()
        known = item.current_estimate
        return None if known is None else known.correction

    def add(
        self,
        thing: Scan | Volume | Tractogram | Sphere,
        *,
        name: str | None = None,
        role: Role | None = None,
    ) -> "Layer":
        """Add a layer, in the right place among those that are there.

        Parameters
        ----------
        thing : Scan, Volume, Tractogram or Sphere
            A 4D scan becomes the one that `show` works on. A mask or an atlas becomes labels.
        name : str, optional
            The layer's name; by default the thing's own.
        role : {'seed', 'include', 'exclude', 'end', 'stop'}, optional
            The part that a 3D image or a sphere plays in tracking.

        Returns
        -------
        napari.layers.Layer
        """
        from napari_dwi._viewer import actions
        from napari_dwi._workspace.voxels import volume_of

        _require_role(role)
        if isinstance(thing, Sphere):
            return actions.add_sphere(self._controller, role, thing, name)
        if not isinstance(thing, Scan | Volume | Tractogram):
            raise InputError(
                f"Cannot add a {type(thing).__name__}; give a Scan, Volume, Tractogram or Sphere."
            )
        is_3d = not isinstance(thing, Tractogram) and volume_of(thing).ndim == 3
        if role is not None and not is_3d:
            raise InputError(f"Only a 3D image or a sphere can be a {role} region; give no role.")
        layer = actions.add_thing(self._controller, thing, name)
        if role is not None:
            self.set_role(layer, role)
        return layer

    def add_layer_as_scan(
        self,
        layer: "Layer",
        table: Gradients | Name | tuple[Name, Name],
        affine: ArrayLike | Name,
        *,
        axes: str,
    ) -> "Layer":
        """Replace a 4D layer, from whatever reader, by a scan of its voxels.

        Parameters
        ----------
        layer : napari.layers.Image
        table : Gradients, path or pair of paths
            Gradients in scanner RAS; an MRtrix ``.b`` file; or FSL's bval and bvec files.
        affine : array_like of shape (4, 4), or path
            From indices (x, y, z) to RAS mm; or an image on the same grid; or a ``.txt`` matrix.
        axes : str
            The layer's axes in order, with t for the volumes: "xyzt" for an array from nibabel,
            and "tzyx" for most napari readers. A guess could mirror the brain, so there is none.

        Returns
        -------
        napari.layers.Layer
            The scan's layer.
        """
        from napari_dwi._viewer.layer_data import new_layer_data
        from napari_dwi._workspace.tables import scan_of_array

        from .make_scan import finest_data, replace_by_scan

        layer = self._own(layer)
        scan = scan_of_array(finest_data(layer), layer.name, table, affine, axes)
        content = new_layer_data(scan, self._controller.frame)
        return replace_by_scan(self._controller, layer, content)

    def prepare(self, **steps: Any) -> None:
        """Change the steps in front of every method. All results and the bundle follow.

        Parameters
        ----------
        **steps
            ``mask``, ``mask_level``, ``denoise``, ``filter_size``, ``leave_out``,
            ``turn_gradients``, ``correct``, ``reverse``, ``phase_encoding`` and ``slice_axis``, as
            the commands' flags. ``mask`` may also be a layer.

        Raises
        ------
        InputError
            If they do not work on this scan, which then keeps the steps that it had.
        """
        from napari_dwi._viewer.actions import use_as_mask
        from napari_dwi._workspace.prepare import Preparation

        for name in steps:
            require_choice("step", name, [spec.name for spec in specs(Preparation)])
        item, layer = self._scan_item(), None
        self._finish_work()
        if hasattr(steps.get("mask"), "as_layer_data_tuple"):
            layer = self._own(steps.pop("mask"))
        if steps.get("reverse") is not None:
            steps["reverse"] = str(with_home(steps["reverse"]).absolute())
        chosen = replace(item.steps, **steps)
        if layer is None and chosen.mask != item.steps.mask and chosen.mask_file is not None:
            chosen = replace(chosen, mask=str(Path(chosen.mask).absolute()))
        self._controller.model.set_options(item, chosen)
        if layer is not None:
            use_as_mask(self._controller, item, layer)
        self._finish_work()

    def show(self, name: str, options: Options | None = None) -> "Layer":
        """Show a result of the current scan, as its button does.

        Parameters
        ----------
        name : str
            A map such as "fa"; "lines", "ellipsoids", "odf", "peaks", "gfa", "fibres", "tissues"
            or "texture"; or "tracks" for the bundle of the regions that have a role.
        options : MapOptions, OdfOptions, TextureOptions or TrackOptions, optional
            They replace the panel's, so the method's other layers follow them too.

        Returns
        -------
        napari.layers.Layer
            It is there, but its slice may not be yet: see `wait`.

        Raises
        ------
        InputError
            If the scan cannot give it.
        """
        from napari_dwi._viewer.actions import show_result
        from napari_dwi._workspace.dissection import follower_notice, start_bundle
        from napari_dwi._workspace.outputs import find_shown, why_unavailable

        controller, model = self._controller, self._controller.model
        kind = TrackOptions if name == "tracks" else find_shown(name)[0].options
        if options is not None:
            model.set_options(self._scan_item(), options_or_default(options, kind))
        controller.bindings.read_layers()
        controller.tell("")
        if name == "tracks":
            made: Any = start_bundle(model)
        elif (reason := why_unavailable(self._scan_item(), name)) is not None:
            raise InputError(f"{self._scan_item().name}: {reason}")
        else:
            made = show_result(controller, self._scan_item(), name)
        with self._controller.raising_failures():
            controller.loop.run_until(lambda: controller.is_up_to_date(made))
        layer = controller.bindings.layer_of(made)
        if layer is None:
            cause = controller.message or follower_notice(model) or "It was cancelled."
            raise InputError(f"{name} cannot be shown. {cause}")
        return layer

    def look(self, plane: str | None = None, **options: Any) -> None:
        """Set the view, as the buttons and the bar under the canvas do.

        Parameters
        ----------
        plane : {'axial', 'coronal', 'sagittal', 'all', '3d'}, optional
            By default it stays as it is.
        **options
            ``at``, ``zoom``, ``side``, ``slices`` and ``glass``, as the flags of ``view``.

        Examples
        --------
        >>> workspace.look("all", at=(0, -20, 10))
        >>> workspace.look("3d", side="left", slices="sagittal")
        """
        from napari_dwi._viewer.viewpoint import set_view

        from .view_bar import look

        controller, chosen = self._controller, _options_from(ViewOptions, options)
        if controller.frame is None:
            raise InputError("There is nothing to look at; add a scan or a tractogram first.")
        if plane is not None:
            require_choice("plane", plane, VIEWS)
            look(controller, plane)
        note_unused(chosen, chosen.unused(controller.canvas.plane))
        with self._controller.raising_failures():
            set_view(controller, chosen, refit=plane is not None)

    def draw(self, layer: "Layer | str", **look: Any) -> None:
        """Set how a bundle is drawn. That changes neither its measures nor its files.

        Parameters
        ----------
        layer : napari.layers.Layer or str
            A bundle's layer, or its name.
        **look
            ``colour``: "direction", one such as "#ff9f1c", "groups", a map such as "fa", the name
            of an image's layer, or that of a value in the file. ``drawn``: the most streamlines
            to draw. ``width``: that of a tube in mm. None gives the default back.
            ``projection``: whether 2D views also show what lies outside the slice.
        """
        from napari_dwi._workspace.items import BundleItem
        from napari_dwi._workspace.track_colours import colour_key

        controller, layer = self._controller, self._own(layer)
        self._finish_work()
        bundle = controller.bindings.item_of(layer)
        if not isinstance(bundle, BundleItem):
            raise InputError(f"{layer.name} holds no streamlines; give a bundle's layer.")
        colour = bundle.colour
        if "colour" in look:
            colour = colour_key(controller.model, bundle, look.pop("colour"))
        bundle.drawing = _options_from(DrawOptions, {**vars(bundle.drawing), **look})
        bundle.colour = colour
        controller.model.update()

    def export_figure(self, path: Name, *, overwrite: bool = False, **options: Any) -> None:
        """Write the view for print, with its letters, scale bar and colour bars, and a sidecar.

        Parameters
        ----------
        path : str or path-like
            Ending in .png, .tif, .pdf or .svg; or in .gif, .webp or .mp4 for a turning movie.
        overwrite : bool
            Whether to replace a file.
        **options
            ``width``, ``background``, ``mosaic``, ``frames``, ``letters``, ``scale_bar`` and
            ``legend``, as the flags of ``view``.

        Examples
        --------
        >>> workspace.export_figure("fa.png", width=3000, background="white", mosaic=12)
        """
        from .figure import export_figure

        chosen = _options_from(FigureOptions, options)
        self.wait()
        export_figure(self._controller, with_home(path), chosen, overwrite=overwrite)

    def set_role(self, layer: "Layer", role: Role | None) -> None:
        """Give a layer a part in tracking, or take it away.

        Parameters
        ----------
        layer : napari.layers.Layer
            Labels, a 3D image or points, of ours or your own.
        role : {'seed', 'include', 'exclude', 'end', 'stop'} or None
        """
        from napari_dwi._viewer.actions import give_role

        _require_role(role)
        give_role(self._controller, self._own(layer), role)

    def wait(self, timeout: float | None = None) -> None:
        """Run the window until every layer holds true values, and every measure is made.

        Parameters
        ----------
        timeout : float, optional
            In seconds; by default there is none.

        Raises
        ------
        InputError
            If some of the work failed meanwhile, with the reason.
        TimeoutError
        """
        with self._controller.raising_failures():
            self._controller.wait(timeout)

    def get(self, layer: "Layer | str") -> Scan | Volume | Tractogram | tuple[Sphere, ...]:
        """The thing that a layer shows, once all changes have reached it.

        Parameters
        ----------
        layer : napari.layers.Layer or str
            A layer or its name. One that you made or changed gives the voxels that it holds.

        Returns
        -------
        Scan, Volume, Tractogram or tuple of Sphere
            In scanner RAS, on its own grid: all streamlines, and not those drawn; the harmonics or
            directions behind glyphs; an atlas as it was opened, with any edits.
        """
        from napari_dwi._viewer.records import item_content, layer_content
        from napari_dwi._workspace.items import SpheresItem

        controller, layer = self._controller, self._own(layer)
        item = controller.bindings.item_of(layer)
        self._finish_work()
        if layer in controller.viewer.layers:
            item = controller.bindings.item_of(layer)
        if isinstance(item, SpheresItem):
            return item.spheres
        if item is not None and item.id not in controller.model.items:
            raise InputError(f"{layer.name} is gone, since its scan no longer gives it.")
        if item is not None:
            return item_content(item)[0]
        data, state, _ = layer.as_layer_data_tuple()
        return layer_content(data, state, controller.frame, controller.bindings.reference_grid())[0]

    def save(self, path: Name, *, overwrite: bool = False) -> None:
        """Write the workspace as one ``.dwiws`` file, whole or not at all.

        A scan that was read from files is saved as their places. All else is in the file.

        Parameters
        ----------
        path : str or path-like
        overwrite : bool
            Whether to replace another file. The one last loaded or saved is replaced anyway.
        """
        from .workspace_files import save

        file = with_home(path)
        self.wait()
        is_own = file.resolve() == self._controller.path
        note(" ".join(save(self._controller, file, overwrite=overwrite or is_own)))

    def load(
        self, path: Name, *, look_in: Name | Iterable[Name] = (), allow_changed: bool = False
    ) -> None:
        """Replace all layers by those of a saved workspace, and wait until they are there.

        Parameters
        ----------
        path : str or path-like
        look_in : path or iterable of paths
            For scans that have moved: their folders, or the scans themselves. They are also
            found if they have moved together with the workspace.
        allow_changed : bool
            Whether to open a scan whose files differ from those that it was saved with.

        Raises
        ------
        InputError
            If the file or one of its scans cannot be used. The viewer is then as it was.
        """
        from napari_dwi._io.spelling import full_path
        from napari_dwi._workspace.sources import Search

        from .workspace_files import load

        places = [look_in] if isinstance(look_in, str | PathLike) else look_in
        search = Search([full_path(place) for place in places], allow_changed)
        note(" ".join(load(self._controller, full_path(path), search)))
        self.wait()

    def _scan_item(self) -> "ScanItem":
        item = self._controller.model.scan
        if item is None:
            raise InputError("No scan is open; add one first.")
        return item

    def _own(self, layer: Any) -> Any:
        from napari_dwi._viewer import compat

        layers, layer = self._controller.viewer.layers, compat.unwrapped(layer)
        if layer not in layers:
            name = getattr(layer, "name", layer)
            raise InputError(f"{name!s:.100} is no layer of this viewer; give one that is.")
        return layers[layer] if isinstance(layer, str) else layer

    def _finish_work(self) -> None:
        """Wait for the items, but not for their slices and drawings."""
        controller = self._controller
        controller.bindings.read_layers()
        with self._controller.raising_failures():
            controller.loop.run_until(lambda: not controller.model.is_changing)


def _options_from(kind: type[AnyOptions], values: dict[str, Any]) -> AnyOptions:
    for name in values:
        require_choice("option", name, [spec.name for spec in specs(kind)])
    return kind(**values)


def _require_role(role: str | None) -> None:
    if role is not None:
        require_choice("role", role, get_args(Role))
