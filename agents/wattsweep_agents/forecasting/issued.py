"""Blending the forecasts that others issue with the site's own.

An issued forecast may be biased, or be little better than noise. So it is not put in place of our
own: a regression on the training blocks says, for each lead, how far to move towards it. Where it
is missing, our own stands as it is.
"""

import numpy as np

from wattsweep_agents.forecasting.ridge import solve_ridge
from wattsweep_agents.forecasting.stages import Stages
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.views.forecasts import or_else

_RIDGE_HOURS = 5.0
"""The penalty counts as this many hours that say to leave our own forecast alone."""


def blend_terms_kw(stages: Stages, origins: Ints, own_kw: Floats) -> Floats:
    """What may explain the error of `own_kw`, by origin, lead, series and term; 0 where missing."""
    leads = np.arange(-1, own_kw.shape[1])
    issued_kw = stages.issued_kw(origins, leads)
    last_error_kw = stages.power_kw(stages.at(origins, leads[:1])) - issued_kw[:, :1]
    coming_kw = issued_kw[:, 1:]
    terms_kw = [
        coming_kw - own_kw,
        coming_kw,  # a bias in proportion
        np.sign(coming_kw),  # a fixed bias, but not on the zeros of a night
        or_else(last_error_kw, 0.0) * np.sign(coming_kw),
    ]
    return or_else(np.stack(terms_kw, axis=-1), 0.0)


def fit_blend(terms_kw: Floats, error_kw: Floats, stage_hours: float) -> Floats:
    """Weights by lead, series and term, from `blend_terms_kw` and the errors of our own."""
    terms = np.moveaxis(terms_kw * np.isfinite(error_kw)[..., None], 0, -1)
    target = np.moveaxis(or_else(error_kw, 0.0), 0, -1)[..., None]
    gram = terms @ terms.mT
    rows = np.maximum(terms.any(axis=2).sum(axis=-1), 1)
    a_row = gram.diagonal(axis1=2, axis2=3) / rows[..., None]
    return solve_ridge(gram, terms @ target, _RIDGE_HOURS / stage_hours * a_row + 1e-12)[..., 0]
