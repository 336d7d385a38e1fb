"""What every agent promises in a real-time market."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wattsweep_agents import find_agent, load_policy
from wattsweep_agents.deployment.bundle import write_bundle
from wattsweep_agents.deployment.requests import RequestForm, answer
from wattsweep_envs import InputError, load_scenario
from wattsweep_envs.plant.commands import Command
from wattsweep_envs.plant.sending import as_sent
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.series.common.publication import epoch_s
from wattsweep_envs.simulation.operation import command_table
from wattsweep_envs.support.jit import interpreted

BUDGETS = {
    "time-of-use": {},
    "thresholds": {},
    "storage-value": {"updates": 40, "iterations": 2, "networks": 2},
    "mpc": {"scenarios": 2},
    "sdp": {},
    "q-learning": {"episodes": 50},
}
DAYS = {"start": "2023-03-01", "end": "2023-03-12", "split": {"block_days": 2, "test_from": None}}
MARKET = load_scenario({"preset": "demo-market", **DAYS})
every_agent = pytest.mark.parametrize("name", BUDGETS)


@cache
def market(kind):
    """With a forecast that is published the day before, or issued twice; or longer commands."""
    if kind != "issued":
        return MARKET.commanded_every(15 if kind == "quarter hours" else 5)
    frame, start_s = MARKET.frame.copy(), epoch_s(MARKET.frame.index)
    frame["spot_forecast.1"] = frame["spot_forecast"]
    frame["spot_forecast.1.issued"] = start_s - 20 * 3600
    frame["spot_forecast"] = (frame["spot"] + frame["spot_forecast"]) / 2
    frame["spot_forecast.issued"] = start_s - 1800
    spec = MARKET.spec.model_copy(update={"series": {"spot": MARKET.spec.series["spot"]}})
    return Scenario.from_frame(spec, frame, 5)


@cache
def trained(name, minutes):
    agent_type = find_agent(name)
    agent = agent_type(MARKET.commanded_every(minutes), agent_type.Params(**BUDGETS[name]), 0)
    agent.train()
    return agent.policy()


def commands(name, scenario, row):
    rows, soc, observed = np.full(4, row), np.linspace(0, 1, 4), scenario.observed
    policy = trained(name, observed.step_minutes)
    commander = policy.commander(observed, scenario.per_command.plant)
    return command_table(observed, rows, commander(rows, soc, np.zeros((4, 0))))


def with_another_future(frame, now, random):
    """Every price and forecast that is not known at `now` is changed."""
    frame = frame.copy()
    unknown = {"spot": frame.index > now}
    if "spot_forecast.issued" in frame:
        for name in ("spot_forecast", "spot_forecast.1"):
            unknown[name] = frame[f"{name}.issued"].to_numpy() > now.timestamp()
    else:
        days = 1 + (now.hour >= 11)
        unknown["spot_forecast"] = frame.index >= now.normalize() + pd.Timedelta(days=days)
    for name, rows in unknown.items():
        frame.loc[rows, name] = random.uniform(-1.7, 20.3, rows.sum())
    return frame


@every_agent
@pytest.mark.parametrize("kind", ["published", "issued", "quarter hours"])
@settings(max_examples=6, deadline=None)
@given(quarter=st.integers(0, 10 * 96), minutes=st.sampled_from([0, 5, 10]), seed=st.integers(0, 9))
def test_no_command_changes_with_a_price_or_forecast_not_yet_known(
    name, kind, quarter, minutes, seed
):
    scenario = market(kind)
    row = (15 * quarter + minutes) // scenario.operation.minutes
    now = scenario.observed.times[row]
    frame = with_another_future(scenario.frame, now, np.random.default_rng(seed))
    other = Scenario.from_frame(scenario.spec, frame, 5)
    np.testing.assert_allclose(commands(name, scenario, row), commands(name, other, row), atol=1e-6)


@every_agent
@pytest.mark.parametrize("kind", ["published", "quarter hours"])
def test_its_bundle_commands_as_it_was_scored_and_ignores_later_prices(name, kind, tmp_path):
    scenario = market(kind)
    observed, plant = scenario.observed, scenario.per_command.plant
    write_bundle(tmp_path, trained(name, observed.step_minutes), name, scenario, {})
    policy = load_policy(tmp_path)
    assert policy.measurements == ()
    for time in ("2023-03-09 10:45", "2023-03-10 18:15"):
        row = observed.times.get_loc(now := pd.Timestamp(time, tz="UTC"))
        with interpreted():
            wish = Command(*commands(name, scenario, row)[1])
            sent = as_sent(plant, wish, 1 / 3, observed.sell[row])
        frame = with_another_future(scenario.frame, now, np.random.default_rng(0))
        history = pd.DataFrame(index=observed.times[row - 1 : row])
        given = {"forecasts": frame[["spot_forecast"]]}
        live = policy.command(history, 1 / 3, frame["spot"], **given)
        fields = [getattr(live, field) for field in Command._fields]
        assert [np.inf if v is None else v for v in fields] == pytest.approx(list(sent), abs=1e-4)
        assert policy.command(None, 1 / 3, frame["spot"][:now], **given) == live


def test_command_needs_the_price_of_its_interval_and_forecasts_per_kwh(tmp_path):
    write_bundle(tmp_path, trained("time-of-use", 5), "time-of-use", MARKET, {})
    policy, frame = load_policy(tmp_path), MARKET.frame[:500]
    with pytest.raises(InputError, match="spot has no price for 2023-03-02 17:40"):
        policy.command(frame[[]], 0.5, frame["spot"])
    with pytest.raises(InputError, match=r"spot_forecast has values near .* per kWh"):
        policy.command(None, 0.5, frame["spot"], forecasts=1000 * frame["spot_forecast"])


def test_a_served_model_answers_for_the_interval_of_the_row_with_a_soc(tmp_path):
    write_bundle(tmp_path, trained("storage-value", 5), "storage-value", MARKET, {})
    policy, frame = load_policy(tmp_path), MARKET.frame[["spot", "spot_forecast"]][:800]
    request = frame.assign(time=[time.isoformat() for time in frame.index], soc=np.nan)
    request.loc[now := frame.index[500], "soc"] = 0.5
    (served,) = answer(policy, request).to_dict("records")
    live = policy.command(None, 0.5, frame["spot"][:now], forecasts=frame["spot_forecast"])
    keys = ("start", "mode", "charge_to", "export_to")
    assert [served[key] for key in keys] == [live.to_dict()[key] for key in keys]
    assert len(answer(policy, RequestForm(policy.manifest).example())) == 1
