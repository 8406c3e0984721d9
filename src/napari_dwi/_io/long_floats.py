"""Decode 128-bit floats, which NumPy can do only on some machines."""

import numpy as np

_BIAS = 16383
_EXPONENT_BITS = 0x7FFF
_SIGN_BIT = 0x8000
# A little more than the range of float64, in powers of two.
_LIKELY_RANGE = 1100


def decode_long_floats(content: np.ndarray, big_endian: bool, notes: list[str]) -> np.ndarray:
    """The numbers (N,) in ``content``, which holds 16 bytes for each.

    They are IEEE's quadruple precision, or else Intel's 80 bits with six bytes of padding: C's
    ``long double`` is either, and a file does not say which.
    """
    # Eight words for each number, the least significant first.
    words = content.view(">u2" if big_endian else "<u2").reshape(-1, 8)
    if big_endian:
        words = words[:, ::-1]
    head = words[:, 7]
    exponent = (head & _EXPONENT_BITS).astype(np.int32)
    is_zero = (exponent == 0) & ~words[:, :7].any(axis=1)
    is_likely = (np.abs(exponent - _BIAS) < _LIKELY_RANGE) | (exponent == _EXPONENT_BITS)
    if big_endian or (is_zero | is_likely).mean() > 0.99:
        # The leading 1 is implied, and the fraction follows the exponent.
        significand = 1 + words[:, 6] / 2**16 + words[:, 5] / 2**32 + words[:, 4] / 2**48
    else:
        notes.append("The 128-bit numbers are taken as Intel's 80-bit ones, with padding.")
        head = words[:, 4]
        exponent = (head & _EXPONENT_BITS).astype(np.int32)
        significand = words[:, 3] / 2**15 + words[:, 2] / 2**31 + words[:, 1] / 2**47
    with np.errstate(over="ignore", under="ignore"):
        values = np.ldexp(significand, exponent - _BIAS)
    values[(exponent == _EXPONENT_BITS) & (significand != 1)] = np.nan
    return np.where(head & _SIGN_BIT, -values, values)
