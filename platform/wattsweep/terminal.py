"""What commands print with. Users' text stays text, and nothing is lost in a narrow pipe."""

import json
import os
import sys
import textwrap
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any, TextIO, cast

from rich import box
from rich.console import Console
from rich.table import Column, Table

PIPE_WIDTH = 200
PROSE_WIDTH = 80
NONE = "-"
GUIDED = "*"


def print_json(data: Mapping[str, Any]) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def make_console(stream: TextIO | None = None, *, quiet: bool = False) -> Console:
    stream = stream or sys.stdout
    width = None if stream.isatty() else PIPE_WIDTH
    return Console(
        file=stream, width=width, markup=False, emoji=False, highlight=False, quiet=quiet
    )


def unfailing(stream: TextIO) -> TextIO:
    """The stream, for remarks that may be lost once its terminal or its reader has gone."""
    return cast(TextIO, _UnfailingStream(stream))


class _UnfailingStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            # Python flushes again as it exits, and would change the exit code if that failed.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def working_on(task: str) -> AbstractContextManager[object]:
    """A spinner while the block runs, if someone is there to see it."""
    return make_console(sys.stderr).status(task) if sys.stderr.isatty() else nullcontext()


def make_table(*headers: str, text_columns: int = 1) -> Table:
    """The first columns hold text, which folds where room is short, and the rest numbers."""
    columns = [Column(header, overflow="fold") for header in headers[:text_columns]]
    columns += [Column(header, justify="right", no_wrap=True) for header in headers[text_columns:]]
    return Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )


def number_text(value: float | None, decimals: int) -> str:
    return NONE if value is None else f"{value:z,.{decimals}f}"


def interval_text(interval: tuple[float, float] | None, decimals: int = 2) -> str:
    return " to ".join(number_text(end, decimals) for end in interval or ()) or NONE


def table_text(table: Table) -> str:
    """The table as standard output would show it, in its width and its characters."""
    console = make_console()
    with console.capture() as capture:
        console.print(table)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


def paragraph(text: str) -> str:
    return textwrap.fill(text, min(make_console().width, PROSE_WIDTH), break_on_hyphens=False)
