"""A power converter's limit and part-load losses, and their exact inverse."""

import math
from typing import NamedTuple

from wattsweep_envs.support.jit import inlined


class Converter(NamedTuple):
    """While it delivers `p` kW, a converter loses `standing + linear p + quadratic p²` kW."""

    standing_kw: float = 0.0
    linear: float = 0.0
    quadratic_per_kw: float = 0.0
    limit_kw: float = math.inf
    """The physics holds it to this, because that depends on where it stands."""


@inlined
def input_kw(converter: Converter, delivered_kw: float) -> float:
    """The power that a converter draws to deliver `delivered_kw`."""
    if delivered_kw <= 0.0:
        return 0.0
    gain = 1.0 + converter.linear + converter.quadratic_per_kw * delivered_kw
    return converter.standing_kw + gain * delivered_kw


@inlined
def output_kw(converter: Converter, drawn_kw: float) -> float:
    """The power that a converter delivers from `drawn_kw`: none below its standing loss."""
    usable_kw = drawn_kw - converter.standing_kw
    if usable_kw <= 0.0:
        return 0.0
    slope = 1.0 + converter.linear
    # This form of the quadratic's root also holds when the quadratic term is zero.
    root = math.sqrt(slope * slope + 4.0 * converter.quadratic_per_kw * usable_kw)
    return 2.0 * usable_kw / (slope + root)


@inlined
def upstream_kw(converter: Converter, downstream_kw: float) -> float:
    """The power on the other side of a two-way converter; positive flows downstream."""
    if downstream_kw >= 0.0:
        return input_kw(converter, downstream_kw)
    return -output_kw(converter, -downstream_kw)


@inlined
def downstream_kw(converter: Converter, upstream_kw: float) -> float:
    """The inverse of `upstream_kw`."""
    if upstream_kw >= 0.0:
        return output_kw(converter, upstream_kw)
    return -input_kw(converter, -upstream_kw)
