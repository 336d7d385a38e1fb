"""The files given to `data inspect`: each is a table, several tables, weather, or unreadable."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from wattsweep.data.columns.roles import meaning_of
from wattsweep.data.columns.survey import Survey, survey
from wattsweep_envs.series.common.findings import listed, quoted
from wattsweep_envs.series.files.formats import table_names
from wattsweep_envs.series.files.numbers import is_numeric
from wattsweep_envs.series.files.table import Column
from wattsweep_envs.series.metered.quantities import header_unit
from wattsweep_envs.series.modelled.weather import weather_format
from wattsweep_envs.series.times.stamps import describe
from wattsweep_envs.support.errors import InputError


@dataclass
class Sources:
    surveys: list[Survey] = field(default_factory=list)
    weather: list[Path] = field(default_factory=list)
    unreadable: dict[str, InputError] = field(default_factory=dict)
    """By the name of the file, sheet or column."""


def open_sources(paths: list[Path]) -> Sources:
    sources = Sources()
    for path in dict.fromkeys(paths):
        if not path.is_file():
            survey(path)  # which says what is wrong with the path
        if _is_weather(path):
            sources.weather.append(path)
            continue
        for sheet in _sheets(path):
            try:
                sources.surveys.append(survey(path, sheet))
            except InputError as error:
                sources.unreadable[f"{path.name}, {sheet}" if sheet else path.name] = error
    sources.surveys = _in_one_date_order(sources.surveys)
    for one in sources.surveys:
        for column in filter(_is_garbled_flow, one.other_columns):
            name = f"{one.name}, {quoted(column.name)}"
            sources.unreadable[name] = InputError(
                f"{name}: its cells, such as {listed(column.sample[:3])}, are not all numbers. "
                "Mend them, or remove the column."
            )
    return sources


def _in_one_date_order(surveys: list[Survey]) -> list[Survey]:
    """A file of one day cannot show whether the month comes first, but the files beside it can."""
    if len(surveys) < 2 or not any("date_order" in one.guesses for one in surveys):
        return surveys
    guess = {"date_order": ("mdy", "With the month first, the files follow each other.")}
    try:
        turned = [
            survey(one.path, one.sheet, guess) if "date_order" in one.guesses else one
            for one in surveys
        ]
    except InputError:
        return surveys
    return min(surveys, turned, key=lambda all_: np.ptp([o.records.times_s[0] for o in all_]))


def _is_garbled_flow(column: Column) -> bool:
    """Whether a column without numbers has the header of a flow, and digits that vary."""
    meaning, unit = meaning_of(column.name), header_unit(column)
    is_flow = (unit or (meaning.points and not any(describe(column)))) and not meaning.caveat
    varies = len({text for text in column.sample if re.match(r"\W?\d", text)}) > 12
    return bool(is_flow and varies and not is_numeric(column))


def _sheets(path: Path) -> list[str | None]:
    try:
        names = table_names(path)
    except InputError:
        return [None]  # reading it will fail in the same way, and name the file
    return list(names) if len(names) > 1 else [None]


def _is_weather(path: Path) -> bool:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return weather_format(file.read(4000)) is not None
