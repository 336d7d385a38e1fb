"""A draft as YAML, under comments that say what its files hold."""

import os
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from wattsweep.data.choosing.entry import Entry, Keys
from wattsweep.data.columns.survey import Channel, Survey
from wattsweep.data.draft import Draft
from wattsweep_envs.series.common.findings import RepairLog, quoted
from wattsweep_envs.series.common.trace import when
from wattsweep_envs.series.files.table import Column
from wattsweep_envs.series.times.steps import describe_step, find_steps
from wattsweep_envs.support.errors import InputError
from wattsweep_envs.support.yaml_file import parse_yaml

_WIDTH = 100
_LEFT_OUT = ("other_channels", "members")
"""The kinds of repair by which the reader leaves out part of a file."""
_BEFORE_SERIES = ("name", "timezone", "step_minutes")


def save(draft: Draft, path: Path) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(render(draft, path.resolve().parent))
    except OSError as error:
        raise InputError(f"--to {path}: {error.strerror}. Choose another name.") from None


def render(draft: Draft, folder: Path | None = None) -> str:
    """Paths are relative to `folder`, or absolute so that the text works wherever it is put."""
    about = [line for survey in draft.surveys for line in (*_describe(survey, draft.uses), "")]
    for name, use in draft.other_files.items():
        about += [*textwrap.wrap(f"{name}: {use}", _WIDTH - 2, subsequent_indent="  "), ""]
    about += ["As read below:"]
    about += [f"  {name}: {total:,.1f} kWh" for name, total in draft.totals_kwh.items()]
    for note in draft.notes:
        about += textwrap.wrap(note, _WIDTH - 2, initial_indent="  ", subsequent_indent="    ")

    settings = draft.settings
    lines = [*map(_comment, about), ""]
    lines += _keys(settings, [key for key in _BEFORE_SERIES if key in settings.keys], "", folder)
    lines.append("series:")
    for name, entry in draft.series.items():
        lines += [f"  {name}:", *_keys(entry, list(entry.keys), "    ", folder)]
    lines += _keys(
        settings, [key for key in settings.keys if key not in _BEFORE_SERIES], "", folder
    )
    return "\n".join(lines) + "\n"


def _describe(survey: Survey, uses: dict[Channel, str]) -> Iterator[str]:
    axis = survey.records.axis
    wall_s = axis.stamps.wall_s.astype(np.int64)
    steps = find_steps(wall_s, RepairLog(), ends=False)
    pace = ""
    if steps is not None:
        step = describe_step(int(np.median(steps.lengths_s)))
        pace = f", every {step}" if steps.regular else f", at irregular times about {step} apart"
    first, last = (
        when(s)[0 if axis.stamps.has_year else 5 :] for s in (wall_s.min(), wall_s.max())
    )
    kind = "local" if axis.stamps.has_year else "without a year"
    kind = "with a zone" if survey.states_zone else kind
    yield f"{survey.name}: {len(wall_s):,} rows from {first} to {last}{pace}"
    yield f"Times ({kind}): {', '.join(axis.columns)}"

    channels = survey.channels
    labels = ["column", *(c.label for c in channels), *(c.name for c in survey.other_columns)]
    width = min(60, max(map(len, labels)) + 1)
    yield f"  {'column':{width}} {'unit':8} {'values':>9} {'lowest':>11} {'highest':>11}  used as"
    for channel in channels:
        unit = channel.unit.name if channel.unit else "?" if channel.may_be_power else "-"
        figures = f"{channel.count:9,} {channel.low:11.6g} {channel.high:11.6g}"
        yield f"  {channel.label[:width]:{width}} {unit:8} {figures}  {uses.get(channel, '')}"
    registers = {name for channel in channels for name in channel.where}
    for column in survey.other_columns:
        use = "names the registers" if column.name in registers else _why_no_channel(column)
        yield f"  {column.name[:width]:{width}} {'':42}  {use}"
    for repair in survey.records.log.repairs:
        if repair.kind in _LEFT_OUT:
            yield from textwrap.wrap(repair.message, _WIDTH - 2, subsequent_indent="  ")


def _why_no_channel(column: Column) -> str:
    if not column.sample:
        return "left out: empty"
    return f"not read as a series; its first cell is {quoted(column.sample[0])}"


def _comment(text: str) -> str:
    """A line break in a file's text must not end the comment."""
    return f"# {''.join(c if c.isprintable() else ' ' for c in text)}".rstrip()


def _keys(entry: Entry, keys: list[str], indent: str, folder: Path | None) -> Iterator[str]:
    for key in keys:
        if remark := entry.remarks.get(key):
            yield from (indent + _comment(line) for line in textwrap.wrap(remark, _WIDTH - 6))
        if doubt := entry.doubts.get(key):
            text = f"CHECK: {doubt[0].upper()}{doubt[1:]}"
            yield from (indent + _comment(line) for line in textwrap.wrap(text, _WIDTH - 6))
        for other in entry.alternatives.get(key, ()):
            yield from (indent + _comment(line) for line in _alternative(other, folder))
        value = entry.keys[key]
        if isinstance(value, dict) and value and not indent:
            yield f"{key}:"
            yield from (f"  {name}: {_flow(item, folder)}" for name, item in value.items())
        else:
            yield f"{indent}{key}: {_flow(value, folder)}"


def _alternative(keys: Keys, folder: Path | None) -> Iterator[str]:
    """The lines to write for another reading."""
    if "series" in keys:
        yield from ("Or, in place of all series:", "  series:")
        yield from (f"    {name}: {_flow(one, folder)}" for name, one in keys["series"].items())
    else:
        leads = ["Or: ", *["    "] * len(keys)]
        for lead, (key, value) in zip(leads, keys.items(), strict=False):
            yield f"{lead}{key}: {_flow(value, folder)}"


def _flow(value: Any, folder: Path | None) -> str:
    """One line of YAML that reads back as `value`."""
    if isinstance(value, dict):
        pairs = (f"{_flow(key, folder)}: {_flow(item, folder)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(_flow(item, folder) for item in value)}]"
    if isinstance(value, Path):
        value = _path_text(value.resolve(), folder)
    for style in (None, '"'):
        text = yaml.safe_dump(
            [value],
            default_flow_style=True,
            default_style=style,
            allow_unicode=style is None,
            width=10**9,
        )
        if text.count("\n") == 1 and parse_yaml(text, "a value") == [value]:
            break
    return text.strip()[1:-1]


def _path_text(path: Path, folder: Path | None) -> str:
    is_near = folder is not None and path.is_relative_to(folder.parent)
    return Path(os.path.relpath(path, folder) if is_near else path).as_posix()
