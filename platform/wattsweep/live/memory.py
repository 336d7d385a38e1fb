"""What Home Assistant forgets, kept in a small file so that a restart does not lose it."""

import os
import sys
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ValidationError

from wattsweep_envs.support.errors import InputError


class Memory(BaseModel):
    writes: dict[str, int] = {}
    """The number of writes, by local date."""
    prices: dict[str, dict[int, float]] = {}
    """By series and by seconds since 1970. Most feeds drop a price once its day is over."""
    peaks_kw: dict[str, dict[str, float]] = {}
    """By demand charge and local date. Five-minute statistics last only ten days."""

    @classmethod
    def read(cls, path: Path | None) -> Self:
        if path is None or not path.exists():
            return cls()
        try:
            return cls.model_validate_json(path.read_bytes())
        except ValidationError:
            raise InputError(
                f"{path} is not a state file. Move it away, or name another as state_file."
            ) from None

    def save(self, path: Path) -> None:
        """Only a change is written, since the disk may be an SD card. A full disk stops nothing."""
        content, draft = self.model_dump_json().encode(), path.with_name(f".{path.name}.new")
        try:
            if not path.exists() or path.read_bytes() != content:
                with draft.open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(path)
        except OSError as error:
            print(f"warning: {path} was not saved: {error.strerror}.", file=sys.stderr)
