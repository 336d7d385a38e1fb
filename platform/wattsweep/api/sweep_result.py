"""What `run` and `resume` return."""

from pathlib import Path

from pydantic import Field

from wattsweep.api.comparing import Comparison


class SweepResult(Comparison):
    """One sweep's comparison, which also knows its folder, so that `export` needs no name."""

    folder: Path = Field(exclude=True)
