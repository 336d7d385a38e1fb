"""What a sizing leaves in its results folder: the record, a page, a table and the best scenario."""

from pathlib import Path

import yaml
from jinja2 import ChoiceLoader, PackageLoader

from wattsweep.report import wording
from wattsweep.report.charts import THEME
from wattsweep.report.outputs import spreadsheet_csv
from wattsweep.report.page import page_environment, plotly_script
from wattsweep.results.files import write_atomically
from wattsweep.results.folder import SweepFolder
from wattsweep.sizing.appraisal import appraise
from wattsweep.sizing.plots import charts_of
from wattsweep.sizing.records import BEST_SCENARIO, PAGE, RECORD, TABLE, Sizing
from wattsweep.sizing.verdict import assumptions


def write_sizing(folder: SweepFolder) -> Sizing:
    """All of it follows from the sweep's scores, so it can always be made again."""
    sizing = appraise(folder)
    write_atomically(folder.path / TABLE, spreadsheet_csv(sizing.to_frame()))
    write_atomically(folder.path / PAGE, _page(sizing))
    if sizing.best and sizing.best.scenario:
        write_atomically(folder.path / BEST_SCENARIO, _scenario_text(folder, sizing.best.scenario))
    else:  # `extend` can overturn an earlier answer
        (folder.path / BEST_SCENARIO).unlink(missing_ok=True)
    write_atomically(folder.path / RECORD, sizing.model_dump_json(indent=2))
    return sizing


def sizing_files(folder: SweepFolder) -> dict[str, Path]:
    paths = (folder.path / name for name in (RECORD, PAGE, TABLE, BEST_SCENARIO))
    return {path.name: path for path in paths if path.exists()}


def _page(sizing: Sizing) -> str:
    environment = page_environment()
    assert environment.loader is not None
    environment.loader = ChoiceLoader([PackageLoader(__package__, "assets"), environment.loader])
    environment.filters["number"] = wording.number
    return environment.get_template("sizing.html.jinja").render(
        sizing=sizing,
        assumptions=assumptions(sizing.investment),
        charts=charts_of(sizing),
        theme=THEME,
        plotly_js=plotly_script(),
    )


def _scenario_text(folder: SweepFolder, name: str) -> str:
    """With whole paths, so that it runs from anywhere, and with its wear back in."""
    spec, sizing = folder.plan.scenarios[name].spec, folder.plan.spec.sizing
    assert sizing is not None
    keys = spec.model_dump(
        mode="json", exclude_defaults=True, exclude={"investment", "tariffs", "tags", "description"}
    )
    keys["battery"] |= {"wear": sizing.wear} if sizing.wear else {}
    return yaml.safe_dump(keys, sort_keys=False, allow_unicode=True)
