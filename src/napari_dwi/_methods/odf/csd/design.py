"""From a response and a gradient table to the matrix that gives the signal."""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients, count_axes, find_shell
from napari_dwi._core.response import Response

from ..harmonics import basis, degrees
from ..samples import listed, sizes_of, volume_groups

FEWEST_DIRECTIONS = 12


@dataclass(frozen=True, eq=False)
class Design:
    """The volumes that are deconvolved, by b value, and the response with a row for each."""

    groups: dict[float, np.ndarray]
    response: Response

    @property
    def volumes(self) -> np.ndarray:
        return np.concatenate(list(self.groups.values()))

    def matrix(self, gradients: Gradients, degree: int) -> np.ndarray:
        """(volumes, unknowns), for the harmonics and then each isotropic tissue."""
        response, n = self.response, degrees(degree)
        rows = np.repeat(np.arange(len(self.groups)), sizes_of(self.groups))
        zonal = np.pad(response.wm, [(0, 0), (0, degree // 2)])
        # A b=0 image has no direction.
        zonal[np.array(list(self.groups)) == 0, 1:] = 0
        gains = zonal[:, n // 2] * np.sqrt(4 * np.pi / (2 * n + 1))
        fibre = basis(gradients.bvecs[self.volumes], degree) * gains[rows]
        isotropic = [getattr(response, name)[rows] for name in response.tissues[1:]]
        return np.column_stack([fibre, *isotropic])


def chosen_groups(
    gradients: Gradients, shells: tuple[float, ...] | None
) -> dict[float, np.ndarray]:
    """The b=0 images and these shells, by default all."""
    groups = volume_groups(gradients)
    if shells is not None:
        wanted = {0.0, *(find_shell(gradients, b).b for b in shells)}
        groups = {b: volumes for b, volumes in groups.items() if b in wanted}
    _require_directions(gradients, groups)
    return groups


def make_design(
    gradients: Gradients, response: Response, shells: tuple[float, ...] | None
) -> Design:
    """For the shells that the response has too, with as many tissues as those can tell apart."""
    groups = chosen_groups(gradients, shells)
    stated = _stated_bvals(response, list(volume_groups(gradients)))
    rows: dict[float, int] = {}
    for b in groups:
        nearest = int(np.abs(stated - b).argmin())
        if abs(stated[nearest] - b) <= _tolerance(b) and nearest not in rows.values():
            rows[b] = nearest
    if not any(b > 0 for b in rows):
        raise InputError(
            f"The response is for b = {listed(stated)}, but the shells are b = {listed(groups)}; "
            "give one from a scan with the same protocol."
        )
    if len(response.tissues) == 1:
        # With no tissue to take up fluid's bright b=0 signal, it would pass for fibres.
        rows.pop(0.0, None)
    groups = {b: groups[b] for b in rows}
    _require_directions(gradients, groups)
    picked = list(rows.values())
    # Fluid differs most from white matter, so it is the first to be told apart.
    names = [name for name in ("csf", "gm") if name in response.tissues][: len(picked) - 1]
    isotropic = {name: getattr(response, name)[picked] for name in names}
    fitting = Response(
        np.array(list(rows)), response.wm[picked], **isotropic, description=response.description
    )
    return Design(groups, fitting)


def _tolerance(b: float) -> float:
    """Other programs state the b=0 images at their recorded b."""
    return 80 if b == 0 else max(20, 0.05 * b)


def _stated_bvals(response: Response, of_scan: list[float]) -> np.ndarray:
    """The b value of each row of the response."""
    if response.bvals is not None:
        return response.bvals
    rows = len(response.wm)
    weighted = [b for b in of_scan if b]
    is_first_b0 = not response.wm[0, 1:].any()
    if rows == 1 or rows - is_first_b0 == len(weighted):
        return np.array([0.0, *weighted][-rows:])
    raise InputError(
        f"The response has {rows} rows and no b values, but the scan has b = {listed(of_scan)}; "
        "state them in a first line, as '# Shells: 0,1000'."
    )


def _require_directions(gradients: Gradients, groups: dict[float, np.ndarray]) -> None:
    weighted = [volume for b, volumes in groups.items() if b for volume in volumes]
    count = count_axes(gradients.bvecs[weighted])
    if count < FEWEST_DIRECTIONS:
        raise InputError(
            f"Deconvolution needs at least {FEWEST_DIRECTIONS} directions, but there are {count}; "
            "use a scan or shells with more, or the tensor."
        )
