"""Choose the shells, the estimator, the degree and the regularisation for a scan."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients, Shell, find_shell
from napari_dwi._core.scan import Scan, gradients_of, why_no_gradients

from .harmonics import basis, count_of
from .options import Estimator, OdfOptions
from .samples import listed

_FEWEST_DIRECTIONS = 12
_HIGHEST_DEGREE = 8
_WORST_CONDITION = 30
# Small shells are pooled down to this share of the highest b.
_LOWEST_POOLED = 0.2
# In a pool, the highest degree that has each further power of b. The powers that the order does not
# need keep the decay from shell to shell out of the angular detail.
_POOLED_DEGREES = 4, 2, 0


@dataclass(frozen=True)
class Plan:
    """The shells, the estimator and its settings that give one scan its ODFs."""

    order: int
    estimator: Estimator
    shells: tuple[Shell, ...]
    volumes: list[int]  # those that normalise the signal, then each shell's
    references: int  # how many normalise it
    degree: int
    regularisation: float | None
    smoothing: float  # degrees
    # Whether the shells are each too small for the degree, and determine it only together.
    is_pooled: bool = False

    @property
    def samples(self) -> int:
        return len(self.volumes) - self.references

    def describe(self) -> str:
        shells = listed(shell.b for shell in self.shells)
        how = {"single-shell": "the single-shell approximation"}.get(
            self.estimator, f"the {self.estimator} estimator"
        )
        fit = f"degree {self.degree}, regularisation {self.regularisation or 0:.2g}"
        fit = f"{self.smoothing:g}° smoothing" if self.estimator == "rbf" else fit
        shells += ", pooled," if self.is_pooled else ""
        return f"Order {self.order} from b = {shells} by {how}; {fit}."


def why_no_moment_odf(scan: Scan, options: OdfOptions) -> str | None:
    if scan.gradients is None:
        return why_no_gradients(scan)
    try:
        if _pool(scan.gradients, options) is None:
            _choose_shells(scan.gradients, options)
    except InputError as error:
        return str(error)
    return None


def make_plan(scan: Scan, options: OdfOptions) -> Plan:
    gradients = gradients_of(scan)
    if (pool := _pool(gradients, options)) is not None:
        shells, degree = pool
        plan = _plan(gradients, options, "hybrid", shells, options.degree or degree)
        return replace(plan, is_pooled=True)
    shells = _choose_shells(gradients, options)
    single = options.order == 2 and len(shells) == 1
    estimator = options.estimator or ("single-shell" if single else "hybrid")
    sets = [gradients.bvecs[shell.volumes] for shell in shells]
    # The hybrid's shells share one angular term, so the best-sampled one sets the degree.
    degrees = [supported_degree(directions) for directions in sets]
    supported = max(degrees) if estimator == "hybrid" else min(degrees)
    degree = options.degree or (16 if estimator == "rbf" else supported)
    return _plan(gradients, options, estimator, shells, degree)


def pooled_design(gradients: Gradients, shells: tuple[Shell, ...], degree: int) -> list[np.ndarray]:
    """For each power of b/b̄ - 1, its harmonics at the samples. b̄ is the mean b of the pool."""
    volumes = np.concatenate([shell.volumes for shell in shells])
    b = gradients.bvals[volumes, None]
    harmonics = basis(gradients.bvecs[volumes], degree)
    highest = (degree, *_POOLED_DEGREES)[: len(shells)]
    return [
        harmonics[:, : count_of(top)] * (b / b.mean() - 1) ** power
        for power, top in enumerate(highest)
    ]


def _plan(
    gradients: Gradients,
    options: OdfOptions,
    estimator: Estimator,
    shells: tuple[Shell, ...],
    degree: int,
) -> Plan:
    # Without a b=0 image, the mean of the lowest shell normalises the signal.
    reference = np.flatnonzero(gradients.is_b0) if gradients.is_b0.any() else shells[0].volumes
    volumes = np.concatenate([reference, *(shell.volumes for shell in shells)]).tolist()
    settings = degree, options.regularisation, options.smoothing
    return Plan(options.order, estimator, shells, volumes, len(reference), *settings)


def _pool(gradients: Gradients, options: OdfOptions) -> tuple[tuple[Shell, ...], int] | None:
    """Many small shells and their degree, if together they give a higher one than any alone."""
    if (
        options.order == 0
        or options.shells is not None
        or options.estimator not in (None, "hybrid")
    ):
        return None
    top = max((shell.b for shell in gradients.shells), default=0)
    shells = tuple(shell for shell in gradients.shells if shell.b >= _LOWEST_POOLED * top)
    if len(shells) <= options.order // 2 + 1:
        return None
    alone = max(supported_degree(gradients.bvecs[shell.volumes]) for shell in shells)
    for degree in range(_HIGHEST_DEGREE, alone, -2):
        design = np.hstack(pooled_design(gradients, shells, degree))
        if len(design) <= design.shape[1]:
            continue
        if np.linalg.cond(design / np.linalg.norm(design, axis=0).clip(1e-9)) < _WORST_CONDITION:
            return shells, degree
    return None


def _choose_shells(gradients: Gradients, options: OdfOptions) -> tuple[Shell, ...]:
    needed = 1 if options.estimator == "single-shell" else options.order // 2 + 1
    if options.shells is not None:
        found = {find_shell(gradients, b) for b in options.shells}
        chosen = sorted(found, key=lambda shell: shell.b)
    else:
        chosen = list(gradients.shells)
    usable = [shell for shell in chosen if shell.directions >= _FEWEST_DIRECTIONS]
    if options.shells is None and len(usable) > needed:
        # Shells that nearly coincide would make a difference of pure noise.
        apart = [low for low, high in pairwise(usable) if high.b > 1.1 * low.b] + usable[-1:]
        usable = (apart if len(apart) >= needed else usable)[-needed:]
    approximate = options.order == 2 and options.estimator in (None, "single-shell")
    enough = len(usable) >= (1 if approximate else needed)
    if not enough or (options.shells is not None and usable != chosen):
        has = ", ".join(f"b={shell.b:.0f} has {shell.directions}" for shell in chosen)
        wanted = "a shell" if approximate or needed == 1 else f"{needed} shells"
        remedy = (
            "choose a lower order" if usable and not enough else "use a scan or shells with more"
        )
        raise InputError(
            f"An ODF of order {options.order} needs {wanted} of at least {_FEWEST_DIRECTIONS} "
            f"directions, but {has or 'there is only b=0'}; {remedy}."
        )
    if needed == 1 and len(usable) > 1:
        what = "Order 0" if options.order == 0 else "The single-shell approximation"
        raise InputError(f"{what} uses one shell, not {len(usable)}; name one b value.")
    return tuple(usable)


def supported_degree(directions: np.ndarray, spare: int = 0) -> int:
    """The highest degree that these directions determine, with ``spare`` samples left over."""
    for degree in range(_HIGHEST_DEGREE, 4, -2):
        determined = len(directions) >= count_of(degree) + spare
        if determined and np.linalg.cond(basis(directions, degree)) < _WORST_CONDITION:
            return degree
    return 4 if not spare or len(directions) >= count_of(4) + spare else 2
