"""Write the reference pages beside this file from the code. `make docs` runs it."""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from wattsweep.cli.main import app
from wattsweep.farm.model.settings import Farm
from wattsweep.live.config import DriveConfig
from wattsweep.sweep.spec import SweepSpec
from wattsweep_agents.interface.registry import agent_names, find_agent, is_built_in
from wattsweep_envs.scenarios.spec import ScenarioSpec
from wattsweep_envs.views.plugins import described_features, described_reward_terms
from wattsweep_envs.views.view import View

PACKAGES = ("wattsweep", "wattsweep_envs", "wattsweep_agents")
FILES: dict[str, tuple[str, type[BaseModel]]] = {
    "scenario": ("Keys of a scenario file", ScenarioSpec),
    "sweep": ("Keys of a sweep file", SweepSpec),
    "drive": ("Keys of the file for `drive`", DriveConfig),
    "farm": ("Keys of a farm file", Farm),
}
NOTICE = "<!-- Generated from the code by generate.py. Change the docstrings, not this file. -->"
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
def described_keys(model: Model) -> dict[str, str]:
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
    meaning = described_keys(model).get(name) or field.description or ""
    literals = [part for part in parts_of(field.annotation) if get_origin(part) is Literal]
    if choices := [f"`{choice}`" for part in literals for choice in get_args(part)]:
        is_listed = all(choice in meaning for choice in choices)
        meaning += "" if is_listed else f" One of {', '.join(choices)}."
    return meaning.strip()


def sections(model: Model, path: str, seen: dict[Model, str]) -> Iterator[str]:
    """A table of a model's keys, and then a section for each model within it."""
    rows, inner = [], []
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
        yield from filter(None, [one_line(nested.__doc__)])
        yield from sections(nested, seen[nested], seen)


def agents_page() -> Iterator[str]:
    yield "# Agents and their parameters"
    yield (
        "The search space is the one that a sweep uses where an entry has no `params`. Some "
        "defaults follow the scenario; `wattsweep run` prints the winner's."
    )
    for name in filter(is_built_in, agent_names()):
        agent = find_agent(name)
        yield from (f"## `{name}`", inspect.getdoc(agent) or "")
        space: Mapping[str, Any] = agent.search_space
        rows = [
            (
                f"`{key}`",
                default_of(field),
                as_yaml(space[key]) if key in space else "",
                "See [views](#views)."
                if key in View.model_fields
                else meaning_of(agent.Params, key),
            )
            for key, field in agent.Params.model_fields.items()
        ]
        if rows:
            yield table(("Parameter", "Default", "Searched", "Meaning"), *rows)
    yield from ("## Views", "Every learner has these, as do the Gymnasium environments.")
    yield from sections(View, "", {})
    for title, described in [
        ("Features", described_features()),
        ("Reward terms", described_reward_terms()),
    ]:
        yield f"## {title}"
        yield table(("Name", "Meaning"), *((f"`{n}`", one_line(t)) for n, t in described.items()))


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
        Path(__file__).with_name(file).write_text(text, encoding="utf-8")
