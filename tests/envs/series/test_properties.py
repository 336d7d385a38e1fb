"""Seeded properties of the reader."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wattsweep_envs.series.common.trace import Trace
from wattsweep_envs.support.errors import InputError

some = settings(max_examples=40, suppress_health_check=list(HealthCheck))

FORMS = ["%F %R", "%FT%T%z", "%d.%m.%Y %R", "%m/%d/%Y %I:%M %p", "%d/%m/%y|%T", "%Y%m%d%H%M"]
UNITS = {"W": (1000, False), "kW": (1, False), "Wh": (1000, True), "MWh": (0.001, True)}


@some
@given(
    zone=st.sampled_from(["UTC", "Europe/Dublin", "America/Chicago", "Australia/Adelaide"]),
    first=st.sampled_from(["01-02", "03-09", "03-30", "04-06", "10-05", "10-26", "11-02", "12-30"]),
    minutes=st.sampled_from([10, 15, 30, 60]),
    form=st.sampled_from(FORMS),
    unit=st.sampled_from(list(UNITS)),
    marks=st.sampled_from([",.", ";,", ";.", "\t,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    order=st.sampled_from([1, -1]),
    seed=st.integers(0, 1000),
)
def test_any_mix_of_habits_reads_back(
    read, zone, first, minutes, form, unit, marks, encoding, order, seed
):
    times = pd.date_range(
        f"2024-{first}", periods=3 * 1440 // minutes, freq=f"{minutes}min", tz=zone
    )
    kw = np.random.default_rng(seed).uniform(0, 9, len(times))
    factor, is_energy = UNITS[unit]
    values = (kw * factor * (minutes / 60 if is_energy else 1)).tolist()
    rows = [
        f"{t:{form}}|{str(v).replace('.', marks[1])}" for t, v in zip(times, values, strict=True)
    ]
    header = "Date|" * form.count("|") + f"Time|Énergie ({unit})"
    text = "\r\n".join(["Relevé", "", header, *rows[::order], ""]).replace("|", marks[0])

    frame = read(text.encode(encoding), zone=zone).frame

    assert frame.index.equals(times.as_unit(frame.index.unit))
    np.testing.assert_allclose(frame["load"], kw)


@some
@given(seed=st.integers(0, 10**6), edits=st.integers(1, 40))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(read, seed, edits):
    random = np.random.default_rng(seed)
    times = pd.date_range("2024-03-30", periods=random.integers(2, 60), freq="h")
    form = FORMS[seed % len(FORMS)].replace("|", " ")
    data = bytearray(
        "".join(["time;kWh\n", *(f"{t:{form}};{t.hour % 5},5\n" for t in times)]).encode()
    )
    for place in random.integers(len(data), size=edits):
        data[place] = random.choice(list(b'0123456789;,.:-"\n e\xe4'))
    with contextlib.suppress(InputError):
        assert not np.isinf(read(bytes(data)).frame["load"]).any()


@some
@given(seed=st.integers(0, 10**6), pieces=st.integers(1, 50))
def test_any_change_of_grid_keeps_the_energy(seed, pieces):
    random = np.random.default_rng(seed)
    old, new = (np.unique([0, 9000, *random.integers(9000, size=n)]) for n in (30, pieces))
    trace = Trace(old, random.normal(size=len(old) - 1))
    assert trace.on(new).values @ np.diff(new) == pytest.approx(trace.values @ np.diff(old))
