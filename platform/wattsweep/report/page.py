"""Filling the report's template."""

import base64
import gzip
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from wattsweep.report import wording
from wattsweep.report.ablations import ablation_charts
from wattsweep.report.chapter import Chapter as Chapter
from wattsweep.report.chapter import SearchSection as SearchSection
from wattsweep.report.chapter import chapter_of
from wattsweep.report.charts import THEME, Chart
from wattsweep.report.overview import overview_of
from wattsweep.results.folder import SweepFolder
from wattsweep.results.records import Trial
from wattsweep.scoring.ablation import ablations_of
from wattsweep.scoring.leaderboard import Leaderboard
from wattsweep.scoring.study import Study, study_of
from wattsweep.scoring.verdict import looks_at_test

MAX_OPEN_CHAPTERS = 3
MAX_UNPACKED_CHAPTERS = 12
"""With more, chapters are compressed, and a browser reads one only when it is opened."""


def render_report(
    folder: SweepFolder, leaderboards: Sequence[Leaderboard], study: Study | None = None
) -> str:
    """The report of a finished sweep, as HTML.

    Args:
        folder: The sweep's results.
        leaderboards: Its leaderboards, each of which gets a chapter.
        study: Their overall result, if that is already worked out.
    """
    study, environment = study or study_of(leaderboards), page_environment()
    trials: dict[str, list[Trial]] = defaultdict(list)
    for trial in folder.trials():
        trials[trial.contender].append(trial)

    def chapter_html(board: Leaderboard) -> str:
        # Chapters are made one at a time, so that the data of all scenarios is never held at once.
        template = environment.get_template("chapter.html.jinja")
        return template.render(chapter=chapter_of(folder, board, trials), manifest=folder.manifest)

    return environment.get_template("report.html.jinja").render(
        name=folder.name,
        manifest=folder.manifest,
        finished=datetime.fromtimestamp(folder.scores().finished, UTC),
        study=study,
        looks=looks_at_test(folder.test_looks),
        overview=overview_of(folder, leaderboards, study, trials) if study.is_several else None,
        ablations=[(each, ablation_charts(each)) for each in ablations_of(folder, leaderboards)],
        boards=leaderboards,
        chapter_html=chapter_html,
        max_open=MAX_OPEN_CHAPTERS,
        max_unpacked=MAX_UNPACKED_CHAPTERS,
        theme=THEME,
        plotly_js=plotly_script(),
    )


def _packed(html: str) -> str:
    return base64.b64encode(gzip.compress(html.encode(), compresslevel=6, mtime=0)).decode()


def plotly_script() -> str:
    return (files("plotly") / "package_data/plotly.min.js").read_text(encoding="utf-8")


def page_environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("wattsweep.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["packed"] = _packed
    environment.globals["say"] = wording
    environment.tests["chart"] = lambda panel: isinstance(panel, Chart)
    return environment
