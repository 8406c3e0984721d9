"""A region at one moment, which a worker can use while the user goes on painting."""

from dataclasses import dataclass, replace

from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import ArrayVolume, compute
from napari_dwi._core.options import as_text
from napari_dwi._methods.measure.regions import Regions, regions_of
from napari_dwi._methods.tracking import Area, Sphere

from .items import ImageItem, RegionItem, SpheresItem
from .voxels import Voxels


@dataclass(frozen=True)
class ChosenRegion:
    """A region's voxels or spheres, and the names of its labels."""

    name: str
    shape: Voxels | tuple[Sphere, ...]
    # None if it is no image of labels.
    names: tuple[tuple[int, str], ...] | None

    @classmethod
    def of(cls, item: RegionItem) -> "ChosenRegion":
        if isinstance(item, SpheresItem):
            return cls(item.name, item.spheres, None)
        assert isinstance(item, ImageItem)
        return cls(item.name, item.voxels, tuple(item.names.items()) if item.is_labels else None)

    def rows(self, grid: Grid) -> Regions:
        """One for each label; or only the label that napari is showing alone."""
        if not isinstance(self.shape, Voxels):
            return regions_of(self.shape, self.name, {}, grid)
        if self.names is None:
            return regions_of(self.shape.inside(self.name), self.name, {}, grid)
        regions = regions_of(self.shape.volume(), self.name, dict(self.names), grid)
        if (label := self.shape.label) is None:
            return regions
        return replace(regions, names={label: dict(self.names).get(label, self.name)})

    def areas(self) -> list[Area]:
        """Nothing if the region is empty: one that has only just been added plays no part yet."""
        if isinstance(self.shape, tuple):
            return list(self.shape)
        inside = self.shape.inside(self.name)
        values = compute(inside, label=f"Reading {self.name}")
        return [ArrayVolume(values, inside.grid, bool)] if values.any() else []

    def words(self) -> list[str]:
        """As a command takes it. An image is named after its layer, which the user must save."""
        if isinstance(self.shape, tuple):
            rows = [(*sphere.centre, sphere.radius) for sphere in self.shape]
            return [as_text(tuple(float(f"{x:.8g}") for x in row)) for row in rows]
        if self.shape.label is not None:
            return [f"{self.name}.nii.gz@{self.shape.label}"]
        if self.shape.threshold is not None:
            return [f"{self.name}.nii.gz:{self.shape.threshold:g}"]
        return [f"{self.name}.nii.gz"]
