"""Files that are written twice, so that damage to one copy loses nothing."""

import io
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import BaseModel

from wattsweep.results.files import write_atomically
from wattsweep.results.records import RESULTS_FORMAT
from wattsweep_envs.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SPARE = "spare"

Record = TypeVar("Record", bound=BaseModel)
Content = TypeVar("Content")


class RedundantFiles:
    """Each file under `root` has a copy under `spare/`, which is read if the first is damaged."""

    def __init__(self, root: Path) -> None:
        self._roots = (root, root / SPARE)

    def exists(self, name: str) -> bool:
        return any((root / name).exists() for root in self._roots)

    def names(self, pattern: str) -> set[str]:
        return {p.relative_to(root).as_posix() for root in self._roots for p in root.glob(pattern)}

    def write(self, name: str, content: "BaseModel | pd.DataFrame") -> None:
        if isinstance(content, BaseModel):
            data = content.model_dump_json(indent=1).encode()
        else:
            data = content.to_parquet()
        for root in self._roots:
            write_atomically(root / name, data)

    def record(self, name: str, model: type[Record]) -> Record:
        return self._read(name, partial(self._parse_record, model))

    def frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd  # reading records need not wait for it

        return self._read(name, lambda data: pd.read_parquet(io.BytesIO(data)))

    def differ(self, name: str) -> bool:
        try:
            first, second = ((root / name).read_bytes() for root in self._roots)
        except OSError:
            return True
        return first != second

    def _read(self, name: str, parse: Callable[[bytes], Content]) -> Content:
        for root in self._roots:
            try:
                return parse((root / name).read_bytes())
            except InputError:
                raise
            except OSError, ValueError, AttributeError, TypeError:
                continue
        raise InputError(
            f"{self._roots[0] / name} and its copy under {SPARE}/ are both damaged. Restore one "
            "from a copy; or, for a trial, delete both and resume."
        )

    def _parse_record(self, model: type[Record], content: bytes) -> Record:
        data = json.loads(content)
        if (found := data.get("format", RESULTS_FORMAT)) > RESULTS_FORMAT:
            raise InputError(
                f"the sweep {self._roots[0].name!r} is in results format {found}, and this "
                f"wattsweep reads up to format {RESULTS_FORMAT}. Upgrade wattsweep."
            )
        return model.model_validate(data)
