"""Two directions across a third, compiled."""

import math

from .jit import kernel

Vector = tuple[float, float, float]


@kernel
def tangents(x: float, y: float, z: float) -> tuple[Vector, Vector]:
    """Two unit vectors at right angles to a unit vector and to each other."""
    if abs(x) < abs(z):
        size = math.sqrt(y * y + z * z)
        u = 0.0, z / size, -y / size
    else:
        size = math.sqrt(x * x + y * y)
        u = y / size, -x / size, 0.0
    return u, (y * u[2] - z * u[1], z * u[0] - x * u[2], x * u[1] - y * u[0])
