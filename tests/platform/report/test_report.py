import json
import re
import shutil
from dataclasses import dataclass, field
from html import unescape
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from sites import BANDED, make_scenario, write_scenario
from sweeping import run_without_ray
from wattsweep import InputError, compare, export
from wattsweep.report import render_report
from wattsweep.report.agent_trials import AgentTrials, Scale
from wattsweep.report.behaviour import policy_map
from wattsweep.report.effects import effect_charts, importances
from wattsweep.report.outputs import markdown_text, spreadsheet_csv
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Round, Trial
from wattsweep.scoring.leaderboard import leaderboards_of
from wattsweep.sweep.plan import Contender
from wattsweep.sweep.spec import AgentEntry
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_agents.interface.policy import CausalPolicy
from wattsweep_agents.rule_based.rules import RulePolicy, Schedule
from wattsweep_envs import load_scenario

MARKUP = "</script><b id=user>%{x}&amp;"
QUICK = {"seeds": 1, "finalists": 1, "final_seeds": 2}
BROWSER_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@dataclass
class Page(HTMLParser):
    """A report's visible text, and its figures by title."""

    html: str
    text: str = ""
    charts: list = field(default_factory=list)
    ids: list = field(default_factory=list)

    def __post_init__(self):
        super().__init__()
        self._title = self._inside = None
        self.feed(self.html)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self._inside = tag
        self.ids += [attrs["id"]] if "id" in attrs else []
        self._title = attrs.get("aria-label", self._title)

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside == "script" and self._title:
            self.charts.append((self._title, json.loads(data)))
            self._title = None
        elif self._inside not in ("script", "style"):
            self.text += data

    @property
    def titles(self):
        return [title for title, _ in self.charts]

    def chart(self, title):
        return self.charts[self.titles.index(title)][1]


def page_of(folder):
    page = Page(folder.report_file.read_text(encoding="utf-8"))
    for title, figure in page.charts:
        assert figure["data"], title
        for trace in figure["data"]:
            assert any(v is not None for v in trace["x"]), title
            assert any(v is not None for v in trace["y"]), title
    assert not re.search(r"\b(nan|inf)\b|None%", page.text)
    return page


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """Every kind of policy, two objectives, searched views, a failure, and markup in text."""
    home = tmp_path_factory.mktemp("rich")
    tariff = BANDED | {"currency": MARKUP}
    scenario = write_scenario(home, weeks=15, tariff=tariff, description=MARKUP)
    table = {
        "episodes": 200,
        "observation": {"choice": [["hour", "soc"], ["hour", "soc", "net_load"]]},
        "reward": {"saving": 1, "clipped_action": {"log": [0.001, 0.1]}},
    }
    dial = {"error": {"uniform": [0, 0.9]}, "noise": {"uniform": [0, 0.001]}}
    agents = {
        "q-learning": {"trials": 4, "params": table, "sampler": "random"},
        "mpc": {"trials": 1, "final_seeds": 1, "params": {"scenarios": 2, "horizon_hours": 12}},
        "dial": {"trials": 12, "params": dial, "sampler": "random"},
        "broken": {"agent": "dial", "trials": 1, "params": {"fails": True}},
    }
    sweep = {"name": "rich", "description": MARKUP, "objectives": ["cycles"], "agents": agents}
    return run_without_ray(home, sweep | QUICK, scenario)


@pytest.fixture(scope="module")
def page(rich):
    return page_of(rich)


def test_the_page_has_every_section(rich, page):
    (board,) = leaderboards_of(rich)
    assert board.verdict in page.text
    assert set(page.titles) >= {
        *("Share of the best possible saving", "Monthly bills", "Dispatch beside the optimum"),
        *("Learning curves", "Learning curves of the trials", "The search"),
        *("Parameter importance", "Observation set", "Reward weight: clipped_action"),
        *("Full cycles, against the bill", "q-learning", "mpc", "self-consumption"),
    }
    assert "broken has no policy: FloatingPointError: the dial came off" in page.text
    assert "It takes 8 scored trials, and there are 4." in page.text
    assert all(point.trial in page.text for point in board.pareto)


def test_figures_follow_plotlys_schema(page):
    from plotly.graph_objects import Figure

    for figure in dict(page.charts).values():
        Figure(figure)


def test_charts_show_the_leaderboards_numbers(rich, page):
    rows = {row.agent: row for row in leaderboards_of(rich)[0].agents}
    for dot in page.chart("Share of the best possible saving")["data"][1:]:
        row, (share,), bars = rows[dot["name"]], dot["x"], dot["error_x"]
        ends = (share - bars["arrayminus"][0], share, share + bars["array"][0])
        assert ends == pytest.approx((row.interval[0], row.saving_share, row.interval[1]), abs=1e-3)
    for bars in page.chart("Monthly bills")["data"]:
        assert sum(bars["y"]) == pytest.approx(rows[bars["name"]].bill, abs=0.01)


def test_importance_finds_the_parameter_that_matters(page):
    figure = page.chart("Parameter importance")
    shares = dict(zip(figure["layout"]["yaxis"]["ticktext"], figure["data"][0]["x"], strict=True))
    assert shares["error"] > shares["noise"]


def test_no_policy_is_run_on_a_test_week(rich, monkeypatch):
    asked, read = [], Bundle.read

    class Watched:
        dispatch, equipped = CausalPolicy.dispatch, CausalPolicy.equipped

        def __init__(self, directory):
            self.policy, self._policy = self, read(directory).policy

        def prepare(self, timeline, plant):
            command = self._policy.prepare(timeline, plant)
            return lambda rows, soc, peaks_kw: asked.extend(rows) or command(rows, soc, peaks_kw)

    monkeypatch.setattr(Bundle, "read", Watched)
    render_report(rich, leaderboards_of(rich))
    assert asked
    assert np.isin(asked, np.concatenate(rich.plan.scenarios["house"].blocks("validation"))).all()


def test_a_policy_map_shows_when_a_schedule_charges():
    policy = RulePolicy(Schedule, Schedule.Params(charge="00:00-04:00", discharge="20:00-22:00"))
    hours, soc, power_kw = policy_map(policy, make_scenario(step_minutes=5))
    assert hours.tolist() == list(range(24))
    assert power_kw[soc < 0.9, :4] == pytest.approx(10 / 4 / 0.95)
    assert (power_kw[:, 20:22] < 0).all()
    assert not power_kw[:, 4:20].any()


def test_users_text_stays_text(page):
    assert MARKUP in page.text
    assert "user" not in page.ids
    axis_title = page.chart("Monthly bills")["layout"]["yaxis"]["title"]["text"]
    assert unescape(axis_title) == MARKUP
    assert not set(axis_title) & set("<>%")


def test_users_text_is_no_formula_and_no_markdown():
    csv = spreadsheet_csv(pd.DataFrame({"agent": ["=1+1", "@a"], "bill": [-1.0, 2.0]}))
    assert csv.splitlines()[1:] == ["'=1+1,-1.0", "'@a,2.0"]
    text = "__a__ saves 9 ![x](http://localhost/x) <b>*EUR*</b> at www.example.test."
    assert unescape(markdown_text(text)) == text
    assert not re.search(r"[_*<\[]|://|www\.", markdown_text(text))
    assert markdown_text(plain := "No clear winner: mpc saves 1,200 (95%).") == plain


def test_a_missing_policy_costs_only_its_own_charts(rich, tmp_path):
    folder = SweepFolder(shutil.copytree(rich.path, tmp_path / "rich"))
    (board,) = leaderboards_of(folder)
    shutil.rmtree(folder.policies / board.best.policy)
    page = Page(render_report(folder, [board]))
    assert f"The policy of {board.winner} could not be run" in page.text
    assert "Dispatch beside the optimum" not in page.titles
    assert "Monthly bills" in page.titles


def test_two_thousand_trials_add_little(rich, page, monkeypatch):
    trials, random = rich.trials(), np.random.default_rng(0)
    dials = [trial for trial in trials if trial.contender == "dial" and trial.stage == "search"]
    for number in range(len(dials), 2000):
        point = {"error": random.uniform(0, 0.9), "noise": random.uniform(0, 0.001)}
        changes = {"id": f"dial-{number}", "number": number, "point": point}
        trials.append(dials[number % len(dials)].model_copy(update=changes))
    monkeypatch.setattr(rich, "trials", lambda: trials)
    large = Page(render_report(rich, leaderboards_of(rich)))
    assert "400 of 2,000 trials" in large.text
    assert len(large.html) - len(page.html) < 100_000


def test_rules_alone_on_several_scenarios(tmp_path):
    house = write_scenario(tmp_path)
    paper = write_scenario(tmp_path, name="paper", split={"kind": "in-sample", "block_days": 1})
    rows = (tmp_path / "house.csv").read_text().splitlines()
    (tmp_path / "house.csv").write_text("\n".join(rows[:50] + rows[51:]))
    sweep = {
        "name": "rules",
        "scenarios": [str(house), str(paper)],
        "transfer": {"house": [str(write_scenario(tmp_path, name="barn", seed=1))]},
    }
    folder = run_without_ray(tmp_path, sweep)
    page = page_of(folder)
    assert page.titles.count("Dispatch beside the optimum") == 3
    assert "Learning curves" not in page.titles
    assert page.text.count("No agent was searched") == 2
    assert page.text.count("In-sample. The agents") == 1
    assert "barn, trained on house" in page.text
    assert "too few for an interval" in page.text
    assert folder.manifest.scenarios["house"].repairs[0] in page.text


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two sites in two groups, at two sizes, under a shared search."""
    home = tmp_path_factory.mktemp("study")
    sites = [
        str(write_scenario(home, name=name, seed=seed, group=group))
        for seed, (name, group) in enumerate({"home": "tuning", "farm": "reporting"}.items())
    ]
    space = {"error": {"choice": [0.2, 0.6]}, "noise": 0.2}
    sweep = {"name": "study", "scenarios": sites, "vary": {"battery.capacity_kwh": [5, 10]}}
    sweep |= {"search": "shared", "agents": {"dial": {"params": space, "seeds": 2}}}
    return run_without_ray(home, sweep | QUICK)


def test_a_study_opens_with_its_overall_result(study):
    from plotly.graph_objects import Figure

    page, comparison = page_of(study), compare("study", home=study.home)
    assert page.text.index(comparison.study.verdict) < page.text.index("Reporting sites")
    assert page.titles[:2] == ["Share over all scenarios", "Performance profiles"]
    assert {"Share by battery.capacity_kwh", "Learning curves, by steps", "error"} <= {*page.titles}
    for _, figure in page.charts[: page.titles.index("error")]:
        Figure(figure)
    (cells,) = page.chart("Each agent on each scenario")["data"]
    for board in comparison.leaderboards:
        drawn = cells["z"][cells["y"].index(f"{board.scenario} ({board.group})")]
        shares = {row.agent: row.saving_share for row in board.agents}
        assert drawn == pytest.approx([shares[agent] for agent in cells["x"]], abs=1e-4)
    table = pd.read_csv(study.overall_file).query("group == 'all'")
    assert table["mean_share"].tolist() == pytest.approx([r.mean_share for r in comparison.overall])


def test_a_band_holds_each_seeds_curve(study):
    trial = next(trial for trial in study.trials() if trial.stage == "search")
    shares = trial.curve[-1].by_seed["saving_share"]
    assert np.mean(shares) == pytest.approx(trial.curve[-1].validation["saving_share"])
    assert len(set(shares)) == 2
    low, high, mean, _ = (np.array(t["y"]) for t in page_of(study).chart("Learning curves")["data"])
    assert (low < mean).all()
    assert mean == pytest.approx((low + high) / 2, abs=1e-4)


def test_what_speaks_of_the_first_scenario_says_so(study, tmp_path):
    comparison, first = compare("study", home=study.home), "home.capacity_kwh-5"
    assert comparison.verdict.endswith(f"This is for {first} alone, the first of 4 scenarios.")
    assert first in comparison.to_dict()["note"]
    with pytest.warns(UserWarning, match=first):
        assert comparison.winner == comparison.leaderboards[0].winner
    with pytest.warns(UserWarning, match=f"policy for {first}, the first of the 4"):
        assert export("study", tmp_path, home=study.home).scenario == first
    (board,) = compare("study", scenario="farm.capacity_kwh-10", home=study.home).leaderboards
    assert (board.site, board.varied) == ("farm", {"battery.capacity_kwh": 10})


def test_a_comparison_exports_its_own_scenario_from_its_own_folder(study, tmp_path):
    comparison = compare("study", scenario="farm.capacity_kwh-10", home=study.home)
    exported, best = export(comparison, tmp_path), comparison.leaderboards[0].best
    assert (exported.scenario, exported.agent) == ("farm.capacity_kwh-10", best.agent)
    assert exported.test_bill == best.exported_bill


def test_a_trial_is_not_exported_as_another_scenarios(study, tmp_path):
    trial, asked = "home.capacity_kwh-5.dial-000", {"scenario": "home.capacity_kwh-10"}
    with pytest.raises(InputError, match=r"trained on home.capacity_kwh-5, not on home\S+-10"):
        export("study", tmp_path, agent=trial, home=study.home, **asked)
    with pytest.raises(InputError, match=r"home.capacity_kwh-10.dial-001") as refusal:
        export("study", tmp_path, agent="home.dial-001", home=study.home, **asked)
    assert "kwh-5" not in str(refusal.value)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.cluster
@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no chromium on PATH")
def test_a_browser_unpacks_a_chapter_and_saves_a_chart(study, tmp_path, monkeypatch):
    playwright = pytest.importorskip("playwright.sync_api")
    monkeypatch.setattr("wattsweep.report.page.MAX_UNPACKED_CHAPTERS", 3)
    boards = leaderboards_of(study)
    (report := tmp_path / "report.html").write_text(render_report(study, boards), encoding="utf-8")
    assert "Monthly bills" not in Page(report.read_text(encoding="utf-8")).titles
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=BROWSER_FLAGS
        )
        tab = browser.new_page()
        tab.set_default_timeout(120_000)
        tab.goto(report.as_uri())
        chapter = tab.locator(".chapter").last
        chapter.locator("> summary").click()
        for kind in ("csv", "png", "svg"):
            with tab.expect_download() as download:
                chapter.get_by_role("button", name=kind).first.click()
            download.value.save_as(tmp_path / f"chart.{kind}")
    saved = pd.read_csv(tmp_path / "chart.csv").query("series != 'validation'").set_index("y")["x"]
    shares = {row.agent: row.saving_share for row in boards[-1].agents if row.agent in saved}
    assert (len(shares), saved.to_dict()) == (3, pytest.approx(shares, abs=1e-4))
    assert (tmp_path / "chart.png").read_bytes().startswith(b"\x89PNG")
    assert "self-consumption" in (tmp_path / "chart.svg").read_text(encoding="utf-8")


def test_an_ablation_is_drawn_with_its_paired_interval(tmp_path):
    params = {"error": {"choice": {"rough": 0.7, "fine": 0.1}}, "noise": 0.1}
    sweep = {"name": "ablated", "agents": {"dial": {"ablate": "error", "params": params}}}
    page = page_of(run_without_ray(tmp_path, sweep | QUICK, write_scenario(tmp_path, weeks=15)))
    (ablation,) = compare("ablated", home=tmp_path).ablations
    figure, (lead,) = page.chart("Differences between the values"), ablation.differences
    (dots,) = figure["data"]
    assert ablation.verdict in page.text
    assert figure["layout"]["yaxis"]["ticktext"] == ["fine − rough"]
    assert dots["x"][0] + dots["error_x"]["array"][0] == pytest.approx(lead.interval[1], abs=1e-4)


def test_named_conditional_and_numeric_choices_each_get_a_chart():
    with_wear = {"saving": 1, "throughput": {"uniform": [0, 1]}}
    params = {
        "reward": {"choice": {"plain": {"saving": 1}, "wear": with_wear}},
        "hidden": {"choice": [[64], [64, 64]]},
    }
    trials = []
    for number in range(12):
        point = {"reward": "plain", "hidden": ["[64]", "[64, 64]"][number % 2]}
        point |= {"reward": "wear", "reward.throughput": number / 12} if number > 7 else {}
        end = Round.model_construct(validation={"bill": -number, "saving_share": number / 12})
        known = {"id": str(number), "stage": "search", "status": "complete"}
        trials.append(Trial.model_construct(point=point, curve=[end], **known))
    contender = Contender("a", "a", "house", AgentEntry(params=params))
    search = AgentTrials(contender, trials, Scale(True, "EUR"), "#000000")
    charts = {chart.title: chart for chart in effect_charts(search)}
    assert charts["Reward"].layout["yaxis"]["ticktext"] == ["plain", "wear"]
    assert charts["hidden"].layout["yaxis"]["ticktext"] == ["[64]", "[64, 64]"]
    assert len(charts["Reward weight: throughput"].traces[0]["x"]) == 4
    assert list(importances(search)) == ["reward", "hidden"]


def test_doubts_about_the_data_reach_the_reader(tmp_path):
    scenario = write_scenario(tmp_path, battery={"capacity_kwh": 50_000, "power_kw": 5})
    (doubt, *_) = load_scenario(scenario).doubts
    assert doubt in page_of(run_without_ray(tmp_path, {"name": "doubtful"}, scenario)).text


def test_nothing_to_save_gives_no_percentages(tmp_path):
    scenario = write_scenario(tmp_path, tariff={"buy": 0.2, "sell": 0.2})
    agents = {"dial": {"trials": 2, "params": {"error": {"uniform": [0, 1]}}}}
    page = page_of(run_without_ray(tmp_path, {"name": "flat", "agents": agents} | QUICK, scenario))
    assert "Share of the best possible saving" not in page.titles
    assert "Even perfect foresight saves nothing" in page.text
    assert page.chart("Learning curves")["layout"]["yaxis"]["title"]["text"].endswith("bill, EUR")


@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no chromium on PATH")
def test_a_browser_draws_every_chart_in_a_sandbox(rich, page):
    playwright = pytest.importorskip("playwright.sync_api")
    complaints, requests = [], []
    # As MLflow shows an artifact.
    (host := rich.home / "frame.html").write_text(
        '<iframe sandbox="allow-scripts" src="rich/report.html" width="1100" height="700"></iframe>'
    )
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=BROWSER_FLAGS
        )
        tab = browser.new_page()
        tab.set_default_timeout(120_000)
        tab.on("console", lambda message: complaints.append(message.text))
        tab.on("pageerror", lambda error: complaints.append(error.message))
        tab.on("request", lambda request: requests.append(request.url))
        tab.goto(host.as_uri())
        frame = tab.frame_locator("iframe")
        frame.locator("body[data-drawn]").wait_for()
        marks = frame.locator(".chart").evaluate_all(
            "charts => charts.map(c => c.querySelectorAll('.point, .js-line, .hm image').length)"
        )
        labels = frame.locator(".ytitle").all_text_contents()
    assert len(marks) == len(page.charts)
    assert all(marks)
    assert MARKUP in labels
    assert complaints == []
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
