"""The one solver of ridge regressions."""

import numpy as np

from wattsweep_envs.support.arrays import Floats


def solve_ridge(gram: Floats, moments: Floats, penalty: Floats) -> Floats:
    """The weights, from XᵀX, Xᵀy and each term's penalty. Leading axes are separate regressions."""
    return np.asarray(np.linalg.solve(gram + penalty[..., None] * np.eye(gram.shape[-1]), moments))
