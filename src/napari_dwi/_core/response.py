"""The signal of each kind of tissue, by which a scan is deconvolved."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .errors import InputError
from .grid import real_array

TISSUES = {"wm": "white matter", "gm": "grey matter", "csf": "fluid"}


@dataclass(frozen=True, eq=False)
class Response:
    """The signal of one white-matter fibre, and of grey matter and fluid, on each shell.

    Get one from `estimate_response` or `read_response`, and give it to `Scan.with_response`. The
    numbers are those of MRtrix's response files: coefficients of zonal spherical harmonics, in the
    unit of the scan's signal.

    Parameters
    ----------
    bvals : array_like of shape (S,), or None
        The b value of each row in s/mm², rising, with 0 for the b=0 images. With None, the rows
        are a scan's shells in their order; a lone row is then its highest shell.
    wm : array_like, shape (S, D)
        A fibre along z: the coefficients of degree 0, 2, 4 and so on.
    gm, csf : array_like of shape (S,), optional
        The coefficient of degree 0, which is the signal times √(4π).
    description : str, optional
        Where it comes from, for notes and sidecars.

    Raises
    ------
    InputError
        If the shapes do not fit, a number is not finite, or the fibre has no direction.

    Examples
    --------
    >>> Response([1000], [[1000, -300, 50]]).tissues
    ('wm',)
    """

    bvals: np.ndarray | None
    wm: np.ndarray
    gm: np.ndarray | None = None
    csf: np.ndarray | None = None
    description: str = field(default="as given", kw_only=True)

    def __post_init__(self) -> None:
        wm = self._keep("wm", "white-matter response")
        if wm.ndim != 2 or wm.shape[1] < 2 or not wm[:, 1].any():
            raise InputError(
                "The white-matter response has no direction; give a row for each shell, with the "
                "coefficients of degree 0, 2 and so on."
            )
        if wm[:, 0].min() <= 0 or wm[np.abs(wm[:, 1]).argmax(), 1] > 0:
            raise InputError(
                "The white-matter response is no fibre's: its first column must be positive, and "
                "its second negative on the weighted shells."
            )
        for name, what in (
            ("bvals", "response's b values"),
            ("gm", "grey-matter response"),
            ("csf", "fluid response"),
        ):
            if getattr(self, name) is not None and self._keep(name, what).shape != (len(wm),):
                raise InputError(
                    f"The {what} must have one number for each of the {len(wm)} rows of the "
                    "white-matter response; give responses that were estimated together."
                )
        if self.bvals is not None and (self.bvals[0] < 0 or (np.diff(self.bvals) <= 0).any()):
            raise InputError("The response's b values must rise, and none may be negative.")
        if any(getattr(self, name)[0] <= 0 for name in self.tissues[1:]):
            raise InputError("A response of grey matter or fluid has no signal; estimate it again.")
        if len(self.tissues) > len(wm):
            raise InputError(
                f"{len(self.tissues)} tissues need as many b values, but the responses have "
                f"{len(wm)}; leave out grey matter."
            )

    @property
    def tissues(self) -> tuple[str, ...]:
        """Those of "wm", "gm" and "csf" that it has."""
        return tuple(name for name in TISSUES if getattr(self, name) is not None)

    def _keep(self, name: str, what: str) -> np.ndarray:
        """Hold a field as finite numbers that cannot change."""
        values = real_array(what, getattr(self, name)).astype(np.float64)
        if not values.size or not np.isfinite(values).all():
            raise InputError(f"The {what} is empty or not finite; estimate it again.")
        values.flags.writeable = False
        object.__setattr__(self, name, values)
        return values


def as_plain(response: Response) -> dict[str, Any]:
    """The keywords that make this response again, as lists, for a sidecar or a workspace."""
    arrays = {name: getattr(response, name) for name in ("bvals", *TISSUES)}
    lists = {name: None if values is None else values.tolist() for name, values in arrays.items()}
    return {**lists, "description": response.description}
