"""The files for people that a finished sweep leaves. They can always be made again."""

import re

import pandas as pd

from wattsweep.report.page import render_report
from wattsweep.results.best_sweep import best_sweep_text
from wattsweep.results.files import write_atomically
from wattsweep.results.folder import SweepFolder
from wattsweep.scoring.leaderboard import Leaderboard, leaderboards_of
from wattsweep.scoring.study import Study, study_of

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Markup, and the punctuation by which an address becomes a link.
_MARKDOWN = re.compile(r"[\\`*_\[\]<>&~|#$@\r\n]|:(?! )|\.(?=.)")


def write_outputs(
    folder: SweepFolder, leaderboards: list[Leaderboard] | None = None, study: Study | None = None
) -> None:
    leaderboards = leaderboards or leaderboards_of(folder)
    study = study or study_of(leaderboards)
    table = pd.concat([leaderboard.to_frame() for leaderboard in leaderboards])
    write_atomically(folder.leaderboard_file, spreadsheet_csv(table))
    write_atomically(folder.best_file, best_sweep_text(folder))
    if study.is_several and study.agents:
        write_atomically(folder.overall_file, spreadsheet_csv(study.to_frame()))
    write_atomically(folder.report_file, render_report(folder, leaderboards, study))


def spreadsheet_csv(table: pd.DataFrame) -> str:
    """CSV in which no text is taken for a formula."""

    def defused(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    return str(table.map(defused).to_csv(index=False, lineterminator="\n"))


def markdown_text(text: str) -> str:
    """A sentence that Markdown shows as it is. Dialects differ on backslashes, not on entities."""
    return _MARKDOWN.sub(lambda match: f"&#{ord(match[0])};", text)
