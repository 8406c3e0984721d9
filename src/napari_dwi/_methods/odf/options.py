"""The options of ODFs, for all models."""

from dataclasses import dataclass
from typing import Literal

from napari_dwi._core.errors import InputError
from napari_dwi._core.options import Options, documented, option

Model = Literal["moment", "csd", "fibres"]
Estimator = Literal["hybrid", "harmonic", "rbf", "single-shell"]


@documented
@dataclass(frozen=True, kw_only=True)
class OdfOptions(Options):
    """Options for `compute_odf`. What is None is chosen from the scan."""

    model: Model | None = option(
        None,
        "Model",
        "moment is the moment ODF; csd deconvolves, and is best for tracking; fibres fits up to "
        "three, and resolves the narrowest crossings. By default moment, but csd for the trackers "
        "fod and probabilistic.",
    )
    order: Literal[0, 2, 4] = option(
        2, "Order", "The moment: 0 is q-ball; 2 and 4 are sharper, and need more shells."
    )
    shells: tuple[float, ...] | None = option(
        None,
        "Shells",
        "The b values to use, with commas between them; by default those that suit the model.",
        unit="s/mm²",
        between=(0, 200_000),
    )
    peak_threshold: float = option(
        0.2, "Peak threshold", "The smallest peak, as a share of the largest.", between=(0, 1)
    )
    estimator: Estimator | None = option(
        None,
        "Estimator",
        "hybrid (the default) takes the angular term from the harmonics; harmonic and rbf are "
        "the paper's differences between shells; single-shell approximates order 2.",
        expert=True,
    )
    degree: int | None = option(
        None,
        "Degree",
        "The highest degree of the harmonics, even; by default it suits the model and the scan.",
        between=(2, 16),
        expert=True,
    )
    regularisation: float | None = option(
        None,
        "Regularisation",
        "The Laplace-Beltrami weight, as in DIPY's q-ball; by default matched to the noise.",
        between=(0, 10),
        expert=True,
    )
    smoothing: float = option(
        15.0,
        "Smoothing",
        "The width of the rbf estimator's smoothing kernel.",
        unit="°",
        between=(0, 60),
        expert=True,
    )
    significance: float = option(
        3.0,
        "Significance",
        "How far a peak must rise above the ODF's mean; 0 turns this rule off.",
        unit="× noise",
        between=(0, 20),
        expert=True,
    )
    max_peaks: int = option(
        3, "Most peaks", "The most peaks to keep in a voxel.", between=(1, 10), expert=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shells is not None and 0 in self.shells:
            # As MRtrix's commands take them. The b=0 images are always used.
            if not any(self.shells):
                raise InputError("The shells are only b=0; name a weighted one.")
            object.__setattr__(self, "shells", tuple(b for b in self.shells if b))
        if self.degree is not None and self.degree % 2:
            raise InputError(f"The degree is {self.degree}; give an even number.")
        if self.estimator == "single-shell" and self.order != 2:
            raise InputError("The single-shell estimator gives order 2 only; choose that order.")
