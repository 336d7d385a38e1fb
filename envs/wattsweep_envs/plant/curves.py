"""A battery's power as a function of its SoC, such as the taper of charging near full.

The power follows the curve within a step, so an hour moves as far as its four quarters.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, Self

from wattsweep_envs.support.jit import inlined

Curve = tuple[tuple[float, float], ...]
"""Points of how far the battery is towards full, or towards empty, and the share of its power."""

_POINTS = 8
"""Numba compiles anew for each length of a tuple, so curves are padded to a multiple of this."""
_FLAT = 1e-9


class Curves(NamedTuple):
    charge: Curve
    discharge: Curve
    """Along 1 − SoC."""

    @classmethod
    def of(cls, charge: Mapping[float, float], discharge: Mapping[float, float]) -> Self:
        """From shares by SoC. A share above 1 counts as 1, and an end holds beyond its point."""
        curves = [_points(charge), _points({1 - soc: share for soc, share in discharge.items()})]
        size = _POINTS * math.ceil(max(map(len, curves)) / _POINTS)
        return cls(*(curve + curve[-1:] * (size - len(curve)) for curve in curves))


def _points(shares: Mapping[float, float]) -> Curve:
    points = sorted(shares.items()) or [(0.0, 1.0)]
    for (left, low), (right, high) in pairwise(points.copy()):
        if (low - 1) * (high - 1) < 0:
            points.append((left + (right - left) * (1 - low) / (high - low), 1.0))
    points.sort()
    return tuple((float(x), min(float(share), 1.0)) for x, share in [(0, points[0][1]), *points])


@inlined
def mean_share(curve: Curve, start: float, full_move: float) -> float:
    """The mean share of power in a step from `start`, in which full power moves by `full_move`.

    Between two points dx/dt = full_move × (share + slope × Δx), whose solution is an exponential.
    """
    x, left = start, 1.0
    for i in range(1, len(curve)):
        (first, low), (last, high) = curve[i - 1], curve[i]
        if x < last and first < last:
            slope = (high - low) / (last - first)
            share = max(low + slope * (x - first), 0.0)
            is_flat = abs(slope) < _FLAT
            growth = full_move * left
            move = share * (growth if is_flat else math.expm1(min(slope * growth, 700.0)) / slope)
            if move <= last - x or high == 0.0:
                return (min(x + move, last) - start) / full_move
            left -= ((last - x) / share if is_flat else math.log(high / share) / slope) / full_move
            x = last
    return (x - start) / full_move + left * curve[-1][1]
