"""The one solver of ridge regressions, and the choice of their penalty by cross-validation."""

import numpy as np

from wattsweep_envs.support.arrays import Floats, Ints

FOLDS = 4
RIDGES = np.array([3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 10_000.0])
"""The penalties that are tried, in days of data."""
_AS_GOOD = 1.005
"""Of penalties whose errors are this close, the highest is taken: its answers vary least."""


def fold_of(day: Ints) -> Ints:
    """Whole weeks are held out together, since one day's weather says much about the next."""
    return day // 7 % FOLDS


def best_ridge(errors: Floats) -> Ints:
    """A place in `RIDGES`, from their held-out squared errors on the first axis."""
    is_good = errors <= _AS_GOOD * errors.min(axis=0)
    return np.asarray(len(RIDGES) - 1 - is_good[::-1].argmax(axis=0))


def solve_ridge(gram: Floats, moments: Floats, penalty: Floats) -> Floats:
    """The weights, from XᵀX, Xᵀy and each term's penalty. Leading axes are separate regressions."""
    return np.asarray(np.linalg.solve(gram + penalty[..., None] * np.eye(gram.shape[-1]), moments))
