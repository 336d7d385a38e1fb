"""Each tariff in the manual loads, and gives a bill."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from sites import BATTERY, make_frame
from wattsweep_envs.scenarios.scenario import load_scenario
from wattsweep_envs.simulation.dispatch import replay
from wattsweep_envs.support.yaml_file import parse_yaml

PAGE = Path(__file__).parents[3] / "docs" / "tariffs.md"
EXAMPLES = re.findall(r"^```yaml\n(.*?)^```", PAGE.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_an_example_loads_and_gives_a_bill(example, tmp_path):
    keys, frame = parse_yaml(example, PAGE), make_frame(1, 15).rename_axis("time")
    frame["load"].to_csv(tmp_path / "load.csv")
    (tmp_path / "rate.json").write_text(json.dumps({"energyratestructure": [[{"rate": 0.1}]]}))
    for price in keys.get("series", {}).values():
        (frame["spot"] * (1000 if "MWh" in price["unit"] else 100)).to_csv(tmp_path / price["file"])
    keys["series"] = {"load": {"file": "load.csv", "unit": "kW"}, **keys.get("series", {})}
    site = {"timezone": "Europe/Berlin", "battery": BATTERY}
    scenario = load_scenario(site | keys, folder=tmp_path)

    blocks = scenario.blocks("all")
    parts = replay(scenario.timeline, scenario.plant, blocks, np.zeros(len(frame))).bill_parts
    assert parts["energy"] > 0
    assert (parts["demand"] > 0) == ("demand" in keys["tariff"])
    assert not scenario.timeline.ledger.warnings
