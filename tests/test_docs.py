"""The manual's links lead somewhere, its files load, and its examples run."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import wattsweep
from sites import make_frame
from sweeping import run_trials
from wattsweep.api.sweeping import make_request
from wattsweep.cli.main import app
from wattsweep.results.folder import SweepFolder
from wattsweep.runner import launch
from wattsweep.sweep.loading import SWEEPS, load_plan
from wattsweep_envs.plant.commands import MODES
from wattsweep_envs.scenarios.scenario import ScenarioSpec
from wattsweep_envs.scenarios.scenario_file import read_scenario_data, shipped
from wattsweep_envs.support.spec import validate
from wattsweep_envs.support.yaml_file import parse_yaml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SMALL_SWEEP = "agents={q-learning: {seeds: 1, final_seeds: 1, params: {episodes: 2000}}}"
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    typed = [re.split(r" [|>] ", line)[0] for line in lines if line.startswith("wattsweep ")]
    return [shlex.split(line, comments=True)[1:] for line in typed]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def type_in(tmp_path, monkeypatch):
    """Runs a command in an empty folder. A sweep is cut down to one table, and needs no Ray."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(launch, "_run_trials", lambda folder, *rest: run_trials(folder))

    def run(*words):
        small = ["--set", SMALL_SWEEP] if words[0] == "run" else []
        result = CliRunner().invoke(app, [*words, *small], catch_exceptions=False)
        assert result.exit_code == 0, result.output

    return run


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


@every_page
def test_commands_and_their_options_exist(page):
    for words in commands(page):
        command = typer.main.get_command(app)
        while hasattr(command, "commands") and words[0] in command.commands:
            command, words = command.commands[words[0]], words[1:]
        known = {name for param in command.params for name in (*param.opts, *param.secondary_opts)}
        assert not hasattr(command, "commands") or words[0].startswith("-"), words
        own_words = words[: words.index("--")] if "--" in words else words
        if not command.context_settings.get("ignore_unknown_options"):
            assert {w.split("=")[0] for w in own_words if w.startswith("--")} <= known | {"--help"}


@every_page
def test_sweeps_and_scenarios_are_valid(page):
    for data in (parse_yaml(block, page) for block in blocks(page, "yaml")):
        if "agents" in data:
            scenario = None if data.keys() & {"scenario", "scenarios"} else "demo"
            assert load_plan(make_request(data, scenario, None, None)).contenders
        elif "preset" in data or {"battery", "timezone"} <= data.keys():
            assert validate(ScenarioSpec, read_scenario_data(data)[0], page).series


@pytest.mark.parametrize("name", shipped(SWEEPS))
def test_shipped_sweeps_are_valid(name):
    assert load_plan(make_request(name, None, None, None)).contenders


def test_from_a_meter_file_to_an_exported_policy(type_in):
    page, frame = ROOT / "docs/your-own-data.md", make_frame(weeks=6).tz_convert("Europe/Dublin")
    net_kwh = (frame["load"] - frame["pv"]).tz_localize(None).rename_axis("Time")
    columns = {"Import (kWh)": net_kwh.clip(lower=0), "Export (kWh)": (-net_kwh).clip(lower=0)}
    net_kwh.to_frame().iloc[:, :0].assign(**columns).to_csv("meter.csv")
    for words in commands(page)[:3]:
        type_in(*words)
    assert Path("policy/policy.json").exists()

    Path("site.yaml").write_text(blocks(page, "yaml")[0])
    for words in commands(page)[3:]:
        type_in(*[{"mine": "again", "policy": "policy-2"}.get(word, word) for word in words])
    assert Path("policy-2/policy.json").exists()

    site, demand, _ = (parse_yaml(block, page.name) for block in blocks(page, "yaml"))
    assert validate(ScenarioSpec, site | demand, page.name).tariff.is_monthly


def test_the_export_page(type_in, capsys):
    page, names = ROOT / "docs/export.md", {}
    type_in("run", "quickstart")
    for words in commands(page):
        type_in(*words)
    for block in blocks(page, "python"):
        exec(block, names)
    assert names["power_kw"] < 0
    assert str(names["command"].start) == "2025-06-02 19:00:00+02:00"
    assert names["charge_to"] <= names["reserve"]

    runpy.run_path(ROOT / "docs/examples/policy_in_use.py")
    socs = [int(soc) for soc in re.findall(r"SoC +(\S+)%", capsys.readouterr().out)]
    assert len(socs) == 24
    assert 0 <= min(socs) < max(socs) <= 100

    class Site:
        """A meter that reports each minute, and is silent from noon."""

        def readings(self, since):
            times = pd.date_range(since, "2025-06-02 11:59Z", freq="min")
            return pd.DataFrame({"load": 0.8, "pv": 0.2}, times)

        soc, prices, peaks = (lambda self: 0.5), (lambda self: None), (lambda self, start: None)
        send, self_use = (lambda self, command: command), (lambda self: "self-use")

    for block in blocks(ROOT / "docs/installing.md", "python"):
        exec(block, names)
    drawn_kw = pd.Series(
        [9.0, 1, 4, 2], pd.date_range("2025-05-31 21:45Z", periods=4, freq="15min")
    )
    assert names["peak_so_far_kw"](drawn_kw, drawn_kw.index[-1], "Europe/Berlin") == 4
    sent, silent = (
        names["send_one_command"](names["policy"], Site(), pd.Timestamp(f"2025-06-02 {now}Z"))
        for now in ("12:00:05", "13:00:05")
    )
    assert (sent.start, silent) == (pd.Timestamp("2025-06-02 12:00Z"), "self-use")


def test_the_python_page(type_in, capsys):
    for block in blocks(ROOT / "docs/python.md", "python"):
        exec(block, {})
    assert "saves an estimated" in capsys.readouterr().out


def test_the_ablation_example(type_in, capsys):
    runpy.run_path(ROOT / "docs/examples/ablation.py", run_name="__main__")
    assert "is the best on validation" in capsys.readouterr().out
    trials = wattsweep.compare("states").trials.query("stage == 'search'")
    assert trials.groupby("observation").size().to_dict() == {"clock": 3, "rich": 3}
    assert list(trials["learning_rate"]).count(0.2) == 2


def test_the_study_example(type_in, capsys):
    runpy.run_path(ROOT / "docs/examples/study.py")
    assert "dairy.capacity_kwh-10" in capsys.readouterr().out
    boards = SweepFolder.open(Path("wattsweep-runs"), "study").scores().boards
    timers = [row.params for board in boards for row in board.outcomes if row.agent == "timer"]
    assert timers == timers[:1] * 6
    assert wattsweep.load_policy("dairy-timer").step_minutes == 60


@pytest.mark.cluster
def test_the_extending_page_runs_on_rays_workers_and_acts_in_a_fresh_process(tmp_path):
    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, capture_output=True, text=True, timeout=400
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    example, acting, rule = blocks(ROOT / "docs/extending.md", "python")
    # The page's rule joins the same sweep, so that Ray starts only once.
    example = example.replace("agents = {", 'agents = {"top-up": {"trials": 2}, ')
    (tmp_path / "sunny.py").write_text(rule + example)
    assert "saves an estimated" in python("sunny.py")
    board = wattsweep.compare("sweep", home=tmp_path / "wattsweep-runs").leaderboards[0]
    assert {"top-up", "plain", "sunny"} <= {row.agent for row in board.agents}
    trials = SweepFolder.open(tmp_path / "wattsweep-runs", "sweep").trials()
    assert {trial.error for trial in trials} == {None}
    assert python("-c", acting).strip() in MODES
    with pytest.raises(wattsweep.InputError, match="import sunny"):
        wattsweep.load_policy(tmp_path / "policy")
