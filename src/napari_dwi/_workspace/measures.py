"""What the user measures, as it is at one moment, so that a worker can take it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from napari_dwi._core.groups import unused_name
from napari_dwi._core.lazy import Volume, channel_count, content_of
from napari_dwi._core.options import Options, specs
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, groups_of
from napari_dwi._methods.maps import MapOptions, ScalarMapOptions
from napari_dwi._methods.measure.values import map_with_support
from napari_dwi._methods.registry import find_output

from .chosen_region import ChosenRegion
from .items import ImageItem, RegionItem
from .model import Model
from .pictures import with_unit
from .provenance import about, command_line
from .scalar_maps import scalar_map, scalar_outputs, why_no_map
from .voxels import Voxels, volume_of

# No list of more is of use. The command compare takes any group.
_MOST_GROUPS = 500


@dataclass(frozen=True)
class ChosenMap:
    """One of a scan's maps with its options, or an image."""

    # For its columns in files, and for the panel.
    name: str
    label: str
    unit: str
    source: tuple[Scan, Options] | Voxels
    ignore_zeros: bool = False

    def volume(self) -> Volume:
        if isinstance(self.source, Voxels):
            return map_with_support(
                self.source.content(), self.label, ignore_zeros=self.ignore_zeros
            )
        scan, options = self.source
        return scalar_map(scan, self.name, lambda _: options)

    @property
    def title(self) -> str:
        return with_unit(self.label, self.unit)


@dataclass(frozen=True)
class ChosenBundle:
    """A bundle, or one group of its streamlines."""

    name: str
    source_id: str
    tracks: Tractogram
    group: str | None

    def streamlines(self) -> Tractogram:
        if self.group is None:
            return self.tracks
        return self.tracks.select(groups_of(self.tracks)[self.group])


def offered_maps(model: Model, *, along_tracks: bool = False) -> dict[str, ChosenMap]:
    """By their keys in `Measuring.maps`: what the scan allows, and then the 3D images.

    A region may reach into the air, where a fit is noise, so its maps are masked as they are shown.
    Streamlines lie in tissue, and along them the automatic mask does not apply.
    """
    offered, item = {}, model.scan
    if item is not None and item.prepared is not None:
        scan = item.prepared.for_measures if along_tracks else item.prepared.ready
        for name, output in scalar_outputs().items():
            if why_no_map(scan, name, item.options_of) is None:
                options = item.options_of(find_output(name)[0].options)
                offered[name] = ChosenMap(name, output.label, output.unit, (scan, options))
    for image in model.all(ImageItem):
        voxels = replace(image.voxels, label=None, threshold=None)
        volume = voxels.edited if voxels.original is None else volume_of(voxels.original)
        if not image.is_labels and volume is not None and not channel_count(volume):
            content = content_of(volume)
            unit = "" if content is None else content.unit
            label = image.name.removesuffix(f" ({unit})")
            name = unused_name(label, [one.name for one in offered.values()])
            offered[image.id] = ChosenMap(name, name, unit, voxels, model.measuring.ignore_zeros)
    return offered


def chosen_maps(model: Model, *, along_tracks: bool = False) -> tuple[ChosenMap, ...]:
    offered = offered_maps(model, along_tracks=along_tracks)
    return tuple(one for key, one in offered.items() if key in model.measuring.maps)


def offered_bundles(model: Model) -> dict[str, ChosenBundle]:
    """By their keys in `Measuring.bundles`: each bundle, and then its groups."""
    offered = {}
    for bundle in model.bundles:
        assert bundle.tracks is not None
        offered[bundle.id] = ChosenBundle(bundle.name, bundle.id, bundle.tracks, None)
        for group in list(groups_of(bundle.tracks))[:_MOST_GROUPS]:
            offered[f"{bundle.id} {group}"] = ChosenBundle(group, bundle.id, bundle.tracks, group)
    return offered


def measure_command(model: Model, region: RegionItem) -> str:
    """An image is named after its layer, which the user must save."""
    item, maps = model.scan, chosen_maps(model)
    if item is None or item.prepared is None:
        return ""
    names = [one.name if isinstance(one.source, tuple) else f"{one.name}.nii.gz" for one in maps]
    words = [f"--regions={word}" for word in ChosenRegion.of(region).words()]
    words += ["--maps", ",".join(names), "-o", "regions.csv"]
    if model.measuring.ignore_zeros:
        words.append("--ignore-zeros")
    chosen = item.options_of(MapOptions)
    options = ScalarMapOptions(
        **{spec.name: getattr(chosen, spec.name) for spec in specs(ScalarMapOptions)}
    )
    return command_line("measure", item.scan, words, item.prepared.steps, options)


def about_measures(model: Model, maps: tuple[ChosenMap, ...], **more: Any) -> Mapping[str, Any]:
    """For the sidecar of a table of these maps."""
    said = {"units": {one.name: one.unit for one in maps}, **more}
    said["ignore_zeros"] = model.measuring.ignore_zeros
    item = model.scan
    if item is None or item.prepared is None:
        return said
    options = {one.source[1] for one in maps if isinstance(one.source, tuple)}
    return about(item.scan, item.prepared.steps, *options, **said)
