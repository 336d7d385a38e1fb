"""Many scenarios in one sweep: patterns, `vary`, sites and groups."""

import shutil

import pytest
import yaml

from sites import write_scenario
from sweeping import new_folder
from wattsweep.api import sweeping
from wattsweep.api.sweeping import make_request
from wattsweep.sweep.loading import load_plan
from wattsweep_envs import InputError, load_scenario
from wattsweep_envs.scenarios.spec import ScenarioSpec


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    (sites := tmp_path_factory.mktemp("study") / "sites").mkdir()
    write_scenario(sites, name="farm", seed=1, group="reporting", tags={"kind": "farm"})
    write_scenario(sites, name="home", seed=2, group="tuning")
    (sites / "sweep.yaml").write_text("agents: [schedule]")
    return sites.parent


@pytest.fixture
def plan_of(root):
    def plan_of(settings=None, **keys):
        keys = {"scenarios": ["sites/*.yaml"], "agents": ["schedule"]} | keys
        (root / "study.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
        return load_plan(make_request(root / "study.yaml", None, None, settings))

    return plan_of


def test_every_scenario_is_run_at_every_combination_and_recorded(plan_of, root, tmp_path):
    tariffs = {"flat": {"buy": 0.3}, "agile": {"buy": {"series": "spot"}}}
    plan = plan_of(vary={"battery.capacity_kwh": [5, 7.5], "tariff": tariffs})
    assert plan.trained_on == [
        f"{site}.capacity_kwh-{kwh}.{tariff}"
        for site in ("farm", "home")
        for kwh in (5, 7.5)
        for tariff in tariffs
    ]
    spec = plan.scenarios["home.capacity_kwh-7.5.flat"].spec
    assert (spec.battery.capacity_kwh, spec.battery.power_kw) == (7.5, 5)
    assert (spec.tariff.buy.default, spec.tariff.buy.bands) == (0.3, ())

    folder = new_folder(tmp_path, root / "study.yaml")
    record = folder.manifest.scenarios["farm.capacity_kwh-5.agile"]
    assert (record.site, record.group) == ("farm", "reporting")
    assert record.varied == {"kind": "farm", "battery.capacity_kwh": 5, "tariff": "agile"}
    again = load_plan(make_request(folder.sweep_file, None, None, None))
    assert [s.spec for s in again.scenarios.values()] == [s.spec for s in plan.scenarios.values()]


def test_keys_vary_together_under_a_name_of_their_own_and_reach_into_lists(plan_of):
    small = {"battery.capacity_kwh": 4, "battery.power_kw": 2}
    vary = {"size": {"small": small, "usual": {}}, "tariff.buy.bands.1.price": [0.5, 0.6]}
    specs = {name: s.spec for name, s in plan_of(vary=vary, group="tuning").scenarios.items()}
    found = {n: (s.battery.power_kw, s.tariff.buy.bands[1].price) for n, s in specs.items()}
    assert found == {
        "home.small.price-0.5": (2, 0.5),
        "home.small.price-0.6": (2, 0.6),
        "home.usual.price-0.5": (5, 0.5),
        "home.usual.price-0.6": (5, 0.6),
    }


def test_a_file_in_vary_is_found_beside_the_sweep(plan_of, root):
    shutil.copy(root / "sites" / "farm.csv", root / "other.csv")
    plan = plan_of(vary={"series.load.file": ["other.csv", "home.csv"]}, group="tuning")
    files = [scenario.spec.series["load"].file for scenario in plan.scenarios.values()]
    assert files == [(root / "other.csv",), (root / "sites" / "home.csv",)]
    assert len(set(plan.sites.values())) == 2


def test_scenarios_that_share_their_load_are_one_site(plan_of, root):
    for name in ("home.csv", "home.yaml"):
        shutil.copy(root / "sites" / name, root / name)
    (root / "home.yaml").rename(root / "copy.yaml")
    plan = plan_of(
        scenarios=["sites/*.yaml", "copy.yaml"],
        vary={"series.load.scale": [1, 3], "step_minutes": [30, 60]},
    )
    assert {name.partition(".")[0]: site[:4] for name, site in plan.sites.items()} == {
        "farm": "farm",
        "home": "home",
        "copy": "home",
    }
    assert len(set(plan.sites.values())) == 2


def test_an_agent_names_its_scenarios_without_their_values(plan_of):
    agents = {
        "schedule": {"scenarios": ["home"]},
        "other": {"agent": "schedule", "scenarios": "f*"},
    }
    plan = plan_of({"vary.battery.power_kw": [1, 2], "group": "tuning"}, agents=agents)
    keys = [contender.key for contender in plan.contenders]
    assert keys == ["home.power_kw-1.schedule", "home.power_kw-2.schedule"]


def test_names_stay_short_and_distinct(plan_of):
    vary = {"battery.power_kw": {"x" * 90: 1, "a b": 2, "a/b": 3}}
    assert plan_of(vary=vary, group="tuning").trained_on == ["home.1", "home.a-b", "home.3"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"vary": {"battery.soc_min": [0, 0.6], "battery.soc_max": [1, 0.5]}},
            "vary, at battery.soc_min = 0.6, battery.soc_max = 0.5: .*farm.yaml: battery",
        ),
        ({"vary": {"battery.capacity": [5]}}, "Did you mean 'capacity_kwh'"),
        ({"vary": {"tarif": {"flat": {"buy": 0.3}}}}, "Did you mean 'tariff'"),
        ({"vary": {"battery": {"capacity_kwh": [5, 10]}}}, r"as battery.capacity_kwh: \[5, 10\]"),
        ({"vary": {"battery.capacity_kwh": 5}}, "give a list"),
        ({"vary": {"battery.capacity_kwh": []}}, "give a list"),
        ({"vary": {"series.load.file": {"choice": ["farm.csv", "home.csv"]}}}, "List every value"),
        ({"vary": {"battery.capacity_kwh": [5, 5.0]}}, "listed twice"),
        ({"vary": {"name": ["a", "b"]}}, "no key of a scenario that can be varied"),
        ({"vary": {"control": [{}], "both": [{"control": {}}]}}, "both set control"),
        (
            {"vary": {f"battery.{key}": list(range(1, 101)) for key in "abcde"}},
            "make 20,000,000,000 scenarios",
        ),
        (
            {"vary": {"battery.power_kw": [1]}, "settings": {"scenario.battery.power_kw": 2}},
            "varies that key",
        ),
        ({"scenarios": ["site/*.yaml"]}, "matches no scenario file"),
        ({"scenarios": ["demo"], "group": "tuning"}, "no scenario is in it"),
    ],
)
def test_mistakes_are_named_before_any_data_is_read(plan_of, monkeypatch, keys, message):
    monkeypatch.delattr(ScenarioSpec, "read_series")
    with pytest.raises(InputError, match=message):
        plan_of(**keys)


def test_a_combination_that_its_data_cannot_serve_is_named(plan_of):
    with pytest.raises(InputError, match=r"vary, at tariff.buy = other: .*Add series.price"):
        plan_of(vary={"tariff.buy": {"spot": {"series": "spot"}, "other": {"series": "price"}}})


def test_a_pattern_that_matches_more_on_resume_is_no_obstacle(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sweeping, "finish", lambda folder, *rest: folder.plan.trained_on)
    write_scenario(tmp_path, name="old")
    folder = new_folder(tmp_path, {"scenarios": f"{tmp_path}/*.yaml", "agents": ["schedule"]})
    write_scenario(tmp_path, name="new", seed=1)
    assert sweeping.resume(folder.name, home=tmp_path) == ["old"]
    assert "new is left out" in capsys.readouterr().err


def test_the_benchmark_has_two_halves_with_no_site_in_common():
    plan = load_plan(make_request("benchmark", None, None, None))
    halves = {"tuning": [], "reporting": []}
    for name, scenario in plan.scenarios.items():
        halves[scenario.spec.group].append(plan.sites[name])
        assert not scenario.warnings
        tested = sum(len(s.blocks("test")) for s in (scenario, *map(scenario.fold, scenario.folds)))
        assert tested == (5 if scenario.spec.tariff.demand else 10)
    assert [(len(half), len(set(half))) for half in halves.values()] == [(12, 4), (12, 4)]
    assert all(contender.space.size == 1 for contender in plan.contenders)
    name = "simbench-farm-1-demand"
    assert load_scenario(name).fingerprint == plan.scenarios[name].fingerprint
