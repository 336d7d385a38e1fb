"""Writing the flows of a known site as a portal would, and drafting a scenario from them."""

from pathlib import Path

import numpy as np
import pandas as pd

from meter_exports import make_site
from wattsweep.data.draft import draft_scenario
from wattsweep.data.draft_text import render
from wattsweep_envs.series import SeriesSpec, load_series
from wattsweep_envs.support.yaml_file import parse_yaml

ZONE = "Europe/Berlin"
NOISE = np.random.default_rng(1).uniform(size=6 * 96)


def flows_of(has_battery):
    site = make_site(np.random.default_rng(3), has_battery=has_battery).tz_localize(None)
    site = site.rename(columns={"import": "bought", "export": "sold"}).rename_axis("time")
    return site.assign(
        direct=np.minimum(site["load"], site["pv"]),
        night=1.0 * ((site.index.hour < 6) | (site.index.hour > 21)),
        soc=(site["battery"].cumsum() * 2).clip(0, 100),
        noise=NOISE,
    )


PLAIN, STORING = flows_of(has_battery=False), flows_of(has_battery=True)


def table(site, columns):
    """Each column is a formula in kW. `count` makes a counter in kWh, and `today` a daily one."""
    names = {
        **dict(site.items()),
        "count": lambda kw: 5000 + (kw.cumsum() - kw) / 4,
        "today": lambda kw: (kw.groupby(kw.index.date).cumsum() - kw) / 4,
    }
    return pd.DataFrame(
        {name: eval(str(text), names) for name, text in columns.items()}, site.index
    )


def write(frame, name="export.csv", title=""):
    Path(name).write_text(title + frame.round(4).to_csv(), encoding="utf-8")
    return Path(name)


def draft_of(*paths, zone=ZONE):
    """The draft, and its series as the printed text gives them."""
    draft = draft_scenario(list(paths), zone)
    assert set(draft.uses) == {channel for one in draft.surveys for channel in one.channels}
    keys = parse_yaml(render(draft), "the draft")["series"]
    return draft, load_series({n: SeriesSpec.model_validate(keys[n]) for n in keys}, zone)


def assert_site(series, site, load, pv):
    read = series.site_frame().tz_localize(None)
    for name, true in table(site, {"load": load, "pv": pv}).items():
        assert len(read) >= len(site) - 1
        assert (read[name] - true).abs().sum() <= 0.02 * true.sum(), name


GRID = ("bought", "sold")
