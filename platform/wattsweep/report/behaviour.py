"""What the exported policies do. They run on validation weeks: test weeks are scored once."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from wattsweep.report import wording
from wattsweep.report.charts import (
    ACCENT,
    AMBER,
    INK,
    MUTED,
    RUST,
    Chart,
    Omission,
    Panel,
    Trace,
    axis,
    literal,
    rounded,
    spread,
)
from wattsweep.report.standings import controllers
from wattsweep.results.folder import SweepFolder
from wattsweep.results.kept import kept_file, read_kept
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.scorer import IDLE
from wattsweep.scoring.standing import Standing
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.interface.registry import CEILING
from wattsweep_agents.optimum.optimal import OptimalPolicy
from wattsweep_envs.plant.physics import Flow
from wattsweep_envs.scenarios.scenario import Scenario
from wattsweep_envs.simulation.dispatch import Dispatch, step_rows
from wattsweep_envs.simulation.rollout import through_inverter
from wattsweep_envs.support.arrays import Floats, Ints
from wattsweep_envs.support.errors import InputError

CANDIDATE_WEEKS = 11
FINEST_MINUTES = 15
"""Shorter steps are averaged: a week of them is more than a screen can show."""
MAPPED_AGENTS = 6
MAPPED_DAYS = 42
SOC_LEVELS = 10

_TIME_FORMATS = {
    "hoverformat": "%a %-d %b, %H:%M",
    "tickformatstops": [
        {"dtickrange": [None, 86_399_999], "value": "%a %H:%M"},  # milliseconds between ticks
        {"dtickrange": [86_399_999, None], "value": "%a %-d %b"},
    ],
}
_POWER_COLUMN = Flow._fields.index("power_kw")


class BehaviourPanels(BaseModel):
    week: Panel
    maps: list[Panel]


def behaviour_of(folder: SweepFolder, board: Leaderboard) -> BehaviourPanels:
    """As the worker that scored the board drew them, or else drawn now."""
    kept = read_kept(folder.path / behaviour_file(board), BehaviourPanels)
    return kept or draw_behaviour(folder, board)


def behaviour_file(board: Leaderboard) -> str:
    shown = [(row.title, row.policy, row.validation_bill) for row in controllers(board)]
    return kept_file("behaviour", board.trained_on, board.scenario, shown)


def draw_behaviour(folder: SweepFolder, board: Leaderboard) -> BehaviourPanels:
    behaviour = Behaviour(board, folder.plan.scenarios[board.scenario], folder.policies)
    return BehaviourPanels(week=behaviour.week(), maps=behaviour.maps())


class Behaviour:
    def __init__(self, board: Leaderboard, scenario: Scenario, policies: Path) -> None:
        self._board, self._scenario, self._policies = board, scenario, policies

    def week(self) -> Panel:
        """The best controller that does anything, beside the optimum."""
        return self._draw("Dispatch beside the optimum", controllers(self._board)[0], self._week)

    def maps(self) -> list[Panel]:
        rows = controllers(self._board)[:MAPPED_AGENTS]
        return [self._draw(row.title, row, self._map) for row in rows]

    def _draw(
        self, title: str, row: Standing, draw: Callable[[str, Standing, CausalPolicy], Chart]
    ) -> Panel:
        try:
            return draw(title, row, Bundle.read(self._policies / str(row.policy)).policy)
        except (InputError, FloatingPointError) as error:
            return Omission(title, f"The policy of {row.title} could not be run: {error}")

    def _week(self, title: str, row: Standing, policy: CausalPolicy) -> Chart:
        scenario, timeline = self._scenario, self._scenario.timeline
        block = typical_block(scenario)
        own, optimal, idle = (
            each.dispatch(scenario, (block,)) for each in (policy, OptimalPolicy(), IDLE)
        )
        rows = block[timeline.day[block] < timeline.day[block[0]] + 7]
        starts = np.arange(0, len(rows), max(1, FINEST_MINUTES // timeline.step_minutes))
        edges = np.append(starts, len(rows))
        times = list(timeline.times[rows[0] + edges].strftime("%Y-%m-%d %H:%M"))

        def trace(
            name: str, panel: int, values: Floats, colour: str, dash: str, shape: str
        ) -> Trace:
            return {
                "name": literal(name),
                "x": times,
                "y": rounded(values),
                "yaxis": f"y{panel}" if panel > 1 else "y",
                "mode": "lines",
                "line": {"color": colour, "width": 1.6, "dash": dash, "shape": shape},
                "legendgroup": literal(name),
                "showlegend": panel != 4,
                "hovertemplate": "%{y:.0%}" if panel == 4 else "%{y:,.3~f}",
            }

        def held(name: str, panel: int, values: Floats, colour: str, dash: str = "solid") -> Trace:
            means = np.add.reduceat(values[: len(rows)], starts) / np.diff(edges)
            return trace(name, panel, np.append(means, means[-1]), colour, dash, "hv")

        def level(name: str, run: Dispatch, colour: str, dash: str = "solid") -> Trace:
            at_edges = np.append(run.soc_before(scenario.plant)[0], run.soc)[edges]
            return trace(name, 4, at_edges, colour, dash, "linear")

        generation_kw = timeline.pv_kw[rows] + timeline.wind_kw[rows]
        traces = [
            held("load", 1, timeline.load_kw[rows], MUTED),
            *([held("generation", 1, generation_kw, AMBER)] if generation_kw.any() else []),
            held("buying price", 2, timeline.buy[rows], RUST),
            held("selling price", 2, timeline.sell[rows], MUTED, "dot"),
            held(row.title, 3, own.power_kw, ACCENT),
            held(CEILING, 3, optimal.power_kw, INK, "dot"),
            level(row.title, own, ACCENT)
            | {"fill": "tozeroy", "fillcolor": "rgba(11,122,117,0.12)"},
            level(CEILING, optimal, INK, "dot"),
        ]
        currency = self._board.currency
        saved, possible = (
            wording.number(float((idle.bill - each.bill).sum()), 2) for each in (own, optimal)
        )
        span = "Here" if len(rows) == len(block) else f"In that whole {self._board.block_word},"
        caption = (
            f"{wording.counted(len(np.unique(timeline.day[rows])), 'day')} from "
            f"{wording.day(timeline.times[rows[0]])}, typical of the "
            f"{wording.blocks_of(self._board, 'validation')} in what there is to save. {span} "
            f"{row.title} saves {saved} {currency}, and perfect foresight {possible}. "
            "Battery power is positive when charging."
        )
        layout = {
            "xaxis": {"type": "date", "anchor": "y4", **_TIME_FORMATS},
            "yaxis": axis("Site, kW", domain=[0.78, 1]),
            "yaxis2": axis(f"{currency}/kWh", domain=[0.59, 0.74], rangemode="tozero"),
            "yaxis3": axis("Battery, kW", domain=[0.29, 0.55]),
            "yaxis4": axis("Charge", domain=[0, 0.25], range=[0, 1.03], tickformat=".0%"),
            "showlegend": True,
            "hovermode": "x unified",
            "hoversubplots": "axis",
        }
        return Chart(title, caption, traces, layout, height_px=600)

    def _map(self, title: str, row: Standing, policy: CausalPolicy) -> Chart:
        hours, soc, power_kw = policy_map(policy, self._scenario)
        plant = self._scenario.plant
        reach_kw = float(np.abs(power_kw).max()) or max(plant.charge_kw, plant.discharge_kw)
        heatmap = {
            "type": "heatmap",
            "x": rounded(np.append(hours, 24)),
            "y": rounded(soc),
            "z": [rounded(level_kw) for level_kw in power_kw.round(4)],
            "zmin": -reach_kw,
            "zmax": reach_kw,
            "colorscale": [[0, RUST], [0.5, "#f6f5f1"], [1, ACCENT]],
            "colorbar": {"title": {"text": "kW"}, "thickness": 8, "outlinewidth": 0},
            "hovertemplate": "charge %{y:.0%}: %{z:,.2f} kW<extra></extra>",
        }
        layout = {
            "xaxis": {"dtick": 6, "ticksuffix": " h", "ticks": "", "zeroline": False},
            "yaxis": {"tickformat": ".0%", "ticks": "", "zeroline": False},
        }
        caption = "" if power_kw.any() else "It leaves the battery at rest throughout."
        return Chart(title, caption, [heatmap], layout, height_px=210)


def typical_block(scenario: Scenario) -> Ints:
    """The validation block with the median optimal saving, so that no agent is flattered."""
    blocks = tuple(spread(scenario.blocks("validation"), CANDIDATE_WEEKS))
    idle, optimal = (p.dispatch(scenario, blocks).block_bills for p in (IDLE, OptimalPolicy()))
    return blocks[int(np.argsort(idle - optimal)[len(blocks) // 2])]


def policy_map(policy: CausalPolicy, scenario: Scenario) -> tuple[Ints, Floats, Floats]:
    """Hours, charge levels, and the mean kW that flows at each level (row) and hour (column).

    The policy is asked what it would do at real moments, so any kind of policy has a map.
    """
    coarse = scenario.per_command
    timeline, plant = coarse.timeline, coarse.plant
    rows = np.concatenate(coarse.blocks("validation"))
    days = spread(np.unique(timeline.day[rows]).tolist(), MAPPED_DAYS)
    rows = rows[np.isin(timeline.day[rows], days)]
    rows = rows[:: max(1, FINEST_MINUTES // timeline.step_minutes)]
    hours, column = np.unique(timeline.minute[rows] // 60, return_inverse=True)
    centres = (np.arange(SOC_LEVELS) + 0.5) / SOC_LEVELS
    levels = plant.soc_min + centres * (plant.soc_max - plant.soc_min)

    asked_rows, asked_soc = np.tile(rows, SOC_LEVELS), np.repeat(levels, len(rows))
    controller = through_inverter(policy.prepare(scenario.observed, plant), timeline, plant)
    request_kw = controller(asked_rows, asked_soc)
    flows = step_rows(plant, timeline.intervals, asked_rows, asked_soc, request_kw)
    power_kw = flows[:, _POWER_COLUMN].reshape(SOC_LEVELS, len(rows))
    totals_kw = np.array([np.bincount(column, level_kw) for level_kw in power_kw])
    return hours, levels, totals_kw / np.bincount(column)
