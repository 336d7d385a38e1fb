"""Write the reference pages beside this file from the code. `make docs` runs it.

With `--check` it writes nothing, and fails if a page is out of date.
"""

import ast
import inspect
import json
import re
import sys
import textwrap
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import gymnasium
import pandas as pd
import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from wattsweep.cli.main import app
from wattsweep.farm.model.settings import Farm
from wattsweep.live.config import DriveConfig
from wattsweep.sweep.spec import SweepSpec
from wattsweep_agents.interface.agent import Agent
from wattsweep_agents.interface.registry import agent_names, find_agent, is_built_in
from wattsweep_envs.scenarios.scenario import Scenario, load_scenario
from wattsweep_envs.scenarios.spec import ScenarioSpec
from wattsweep_envs.views.plugins import described_features, described_reward_terms
from wattsweep_envs.views.view import View

PACKAGES = ("wattsweep", "wattsweep_envs", "wattsweep_agents")
FILES: dict[str, tuple[str, type[BaseModel]]] = {
    "scenario": ("Scenario files", ScenarioSpec),
    "sweep": ("Sweep files", SweepSpec),
    "drive": ("Drive files", DriveConfig),
    "farm": ("Farm files", Farm),
}
NOTICE = "<!-- Generated from the code by generate.py. Change the docstrings, not this file. -->"
SETTINGS: dict[str, dict[str, Any]] = {
    "": {},
    "With `control`": {"control": {}},
    "Under a demand charge": {
        "control": {},
        "tariff": {"buy": 0.3, "demand": [{"price_per_kw": 10}]},
    },
}
"""The scenario keys on which defaults and search spaces depend. Each row adds to the one above."""
Model = type[BaseModel]


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def table(*rows: tuple[str, ...]) -> str:
    header, *body = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in rows)
    return "\n".join([f"| {header} |", "|---" * len(rows[0]) + "|", *(f"| {r} |" for r in body)])


def as_yaml(value: Any) -> str:
    """JSON is YAML, and reads better without the quotes that YAML does not need."""
    text = json.dumps(to_jsonable_python(value), ensure_ascii=False)
    return "`" + re.sub(r'"([A-Za-z][\w.-]*)"', r"\1", text) + "`"


@cache
def described_keys(model: type) -> dict[str, str]:
    """The docstring under each field, from the nearest class that has one."""
    described = {}
    for base in reversed([base for base in model.__mro__ if "wattsweep" in base.__module__]):
        [definition] = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        assert isinstance(definition, ast.ClassDef)
        for before, after in pairwise(definition.body):
            match before, after:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    described[name] = one_line(text)
    return described


def parts_of(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)


def models_in(field: FieldInfo) -> list[Model]:
    classes = (part for part in parts_of(field.annotation) if inspect.isclass(part))
    return [part for part in classes if get_origin(part) is None and issubclass(part, BaseModel)]


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True, validated_data={})
    return "" if value in (None, (), {}, "") or isinstance(value, BaseModel) else as_yaml(value)


def meaning_of(model: Model, name: str) -> str:
    field = model.model_fields[name]
    meaning = described_keys(model).get(name) or field.description
    if not meaning:
        raise LookupError(f"{model.__name__}.{name} has no docstring. Write one under the field.")
    literals = [part for part in parts_of(field.annotation) if get_origin(part) is Literal]
    if choices := [f"`{choice}`" for part in literals for choice in get_args(part) if choice]:
        is_listed = all(choice in meaning for choice in choices)
        meaning += "" if is_listed else f" The choices are {', '.join(choices)}."
    return meaning


def sections(model: Model, path: str, seen: dict[Model, str]) -> Iterator[str]:
    """A table of a model's keys, and then a section for each model within it."""
    rows, inner = [], []
    yield from filter(None, [inspect.cleandoc(model.__doc__ or "")])
    for name, field in model.model_fields.items():
        key, meaning = field.alias or name, meaning_of(model, name)
        for nested in models_in(field):
            if nested not in seen:
                seen[nested] = f"{path}.{key}".lstrip(".")
                inner.append(nested)
            meaning += f" See [`{seen[nested]}`](#{seen[nested].replace('.', '')})."
        rows.append((f"`{key}`", default_of(field), meaning.strip()))
    yield table(("Key", "Default", "Meaning"), *rows)
    for nested in inner:
        yield f"## `{seen[nested]}`"
        yield from sections(nested, seen[nested], seen)


@cache
def scenario_with(setting: str) -> Scenario:
    keys = {"timezone": "UTC", "battery": {"capacity_kwh": 10, "power_kw": 5}}
    spec = ScenarioSpec.model_validate({**keys, "tariff": {"buy": 0.3}, **SETTINGS[setting]})
    times = pd.date_range("2024-01-01", "2024-07-01", freq="15min", tz="UTC", inclusive="left")
    return Scenario.from_frame(spec, pd.DataFrame({"load": 1.0, "pv": 0.5, "wind": 0.0}, times), 15)


def changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    changed = (key for key in after if key not in before or before[key] != after[key])
    return "; ".join(f"`{key}`: {as_yaml(after[key])}" for key in changed)


def variants_of(agent: type[Agent[Any]]) -> Iterator[tuple[str, str, str]]:
    """Where an agent's defaults or its search space differ from those of its main table."""
    params = agent.Params()
    defaults, space = dict(params), agent.search_space
    for setting in SETTINGS:
        scenario = scenario_with(setting)
        there = dict(agent.params_on(scenario, params)), agent.search_space_for(scenario)
        yield setting, changes(defaults, there[0]), changes(space, there[1])
        defaults, space = there
    market, installed = load_scenario("demo-market"), scenario_with("With `control`")
    yield (
        "In a market",
        changes(dict(agent.params_on(installed, params)), dict(agent.params_on(market, params))),
        changes(agent.search_space_for(installed), agent.search_space_for(market)),
    )
    if "guide" in defaults:
        guided = agent.params_on(installed, agent.Params(guide="sdp"))
        yield "With a `guide`", changes(defaults | {"guide": "sdp"}, dict(guided)), ""


def agent_section(agent: type[Agent[Any]]) -> Iterator[str]:
    yield from (f"## `{agent.name}`", inspect.getdoc(agent) or "")
    rows, space = [], agent.search_space
    for key, field in agent.Params.model_fields.items():
        searched = as_yaml(space[key]) if key in space else ""
        if key not in View.model_fields:
            rows.append((f"`{key}`", default_of(field), searched, meaning_of(agent.Params, key)))
        elif searched or default_of(field) != default_of(View.model_fields[key]):
            rows.append((f"`{key}`", default_of(field), searched, "See [views](#views)."))
    if rows:
        yield table(("Parameter", "Default", "Searched", "Meaning"), *rows)
    if variants := [row for row in variants_of(agent) if any(row[1:])]:
        yield table(("Where", "Other defaults", "Searched instead, or as well"), *variants)


def agents_page() -> Iterator[str]:
    yield "# Agents and their parameters"
    yield (
        "The search space is the one that a sweep uses where an entry has no `params`. A learner "
        "also takes the keys of a [view](#views), which are listed where their defaults differ."
    )
    for name in filter(is_built_in, agent_names()):
        yield from agent_section(find_agent(name))
    yield "## Views"
    yield from sections(View, "", {})
    for title, described in [
        ("Features", described_features()),
        ("Reward terms", described_reward_terms()),
    ]:
        yield f"## {title}"
        yield table(("Name", "Meaning"), *((f"`{n}`", one_line(t)) for n, t in described.items()))
    yield from ("## Gymnasium ids", "Each is a `BatteryEnv`, whose keywords override these.")
    ids = (spec for spec in gymnasium.registry.values() if spec.namespace == "wattsweep")
    yield table(("Id", "Keywords"), *((f"`{s.id}`", changes({}, s.kwargs)) for s in ids))


def command_sections(command: Any, words: str) -> Iterator[str]:
    for name, inner in getattr(command, "commands", {}).items():
        if inner.hidden:
            continue
        if not hasattr(inner, "commands"):
            yield from (f"## `{words} {name}`", one_line(inner.help))
            rows = [option_row(option) for option in inner.params if not option.hidden]
            yield from [table(("Argument", "Default", "Meaning"), *rows)] if rows else []
        yield from command_sections(inner, f"{words} {name}")


def option_row(option: Any) -> tuple[str, str, str]:
    is_option = option.param_type_name == "option"
    written = option.opts[0] if is_option else option.metavar or option.name.upper()
    default = "" if option.default in (None, False, ()) else f"`{option.default}`"
    return f"`{written}`", "required" if option.required else default, one_line(option.help)


def python_page() -> Iterator[str]:
    yield "# The Python API"
    yield "`make docs` fills this page with each name's docstring, as `help` shows it."
    seen = set()
    for package in map(import_module, PACKAGES):
        yield f"## `{package.__name__}`"
        for name in package.__all__:
            if name not in seen:
                seen.add(name)
                yield f"::: {package.__name__}.{name}"


def pages() -> dict[str, str]:
    blocks = {
        name: [f"# {title}", *sections(model, "", {})] for name, (title, model) in FILES.items()
    }
    blocks["commands"] = ["# Commands", *command_sections(typer.main.get_command(app), "wattsweep")]
    blocks |= {"agents": list(agents_page()), "python": list(python_page())}
    return {f"{name}.md": "\n\n".join([NOTICE, *page]) + "\n" for name, page in blocks.items()}


if __name__ == "__main__":
    for file, text in pages().items():
        path = Path(__file__).with_name(file)
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path} is out of date. Run `make docs`, and commit the result.")
