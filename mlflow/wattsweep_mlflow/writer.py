"""The one writer to MLflow: a child process, so that the caller neither imports it nor waits.

Records reach the child through a file, which never blocks and keeps a long backlog out of memory.
Its standard input carries the settings and the word to finish, and ends when the caller does.
"""

import json
import os
import pickle
import struct
import subprocess
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

from wattsweep_mlflow.location import Tracking
from wattsweep_mlflow.mirroring.child import take_or_start
from wattsweep_mlflow.runs import RunRecord

LIVE_DELAY_S = 3.0
"""A running run is written this late, so that a short one is written only once."""
RETRY_DELAY_S = 2.0
PATIENCE_S = 60.0
"""How long `close` waits for a store that answers nothing."""


class Spool:
    """An append-only file of records, each known by its position."""

    _HEADER = struct.Struct("<?II")
    """Whether the run is running, and the lengths of the key and the record that follow."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._end = file, 0

    def append(self, record: RunRecord) -> None:
        key, body = record.key.encode(), zlib.compress(pickle.dumps(record), level=1)
        frame = self._HEADER.pack(record.status == "RUNNING", len(key), len(body)) + key + body
        self._file.seek(self._end)
        if self._file.write(frame) != len(frame):
            self._file.truncate(self._end)
            raise OSError(f"no space is left in {tempfile.gettempdir()}")
        self._end += len(frame)

    def next_entry(self) -> tuple[str, bool, int] | None:
        """The key of the next whole record, whether its run is running, and its position."""
        position = self._end
        if (frame := self._frame(position)) is None:
            return None
        self._end = self._file.tell()
        return frame[0], frame[1], position

    def read(self, position: int) -> RunRecord:
        frame = self._frame(position)
        assert frame is not None
        record: RunRecord = pickle.loads(zlib.decompress(frame[2]))
        return record

    def _frame(self, position: int) -> tuple[str, bool, bytes] | None:
        self._file.seek(position)
        if len(header := self._file.read(self._HEADER.size)) < self._HEADER.size:
            return None
        is_running, key_size, body_size = self._HEADER.unpack(header)
        if len(rest := self._file.read(key_size + body_size)) < key_size + body_size:
            return None
        return rest[:key_size].decode(), is_running, rest[key_size:]


class RunWriter:
    """Keeps the latest record of each run until MLflow has it. Put a parent before its child."""

    def __init__(self, tracking: Tracking, experiment: str, group: str) -> None:
        descriptor, self._spool_path = tempfile.mkstemp(prefix="wattsweep-", suffix=".runs")
        self._settings = {
            "spool": self._spool_path,
            "uri": tracking.uri,
            "home": str(tracking.home),
            "experiment": experiment,
            "group": group,
        }
        self._file = os.fdopen(descriptor, "wb", buffering=0)
        self._spool = Spool(self._file)
        self._is_spooled: dict[str, bool] = {}
        self._child: subprocess.Popen[bytes] | None = None
        self.error: str | None = None
        """Why MLflow lacks something, if it does."""
        self.lacking_only_files = 0
        """After `close`: how many of the runs that are behind have all but their files."""
        self.experiment = experiment
        """After `close`: the name that was used, which differs if this one was deleted."""

    def start(self) -> Self:
        """Records may be put before this."""
        if self._child is None:
            self._child = take_or_start()
            self._tell(json.dumps(self._settings))  # a password must not be on a command line
        return self

    def put(self, record: RunRecord) -> None:
        try:
            self._spool.append(record)
            self._is_spooled[record.key] = True
        except OSError as error:
            self._is_spooled[record.key], self.error = False, str(error)

    def close(self) -> int:
        """Write what is left for as long as that gets anywhere; return how many runs are not."""
        child = self.start()._child
        assert child is not None
        assert child.stdout is not None
        try:
            with child:
                try:
                    self._tell("finish")
                    answer = child.stdout.readline()
                finally:
                    child.kill()
        finally:
            self._file.close()
            Path(self._spool_path).unlink(missing_ok=True)
        if not answer:
            self.error = f"the process that writes to it ended with status {child.returncode}"
            return len(self._is_spooled)
        outcome = json.loads(answer)
        self.error, self.experiment = outcome["error"] or self.error, outcome["experiment"]
        self.lacking_only_files = outcome["lacking_only_files"]
        lost = sum(not is_spooled for is_spooled in self._is_spooled.values())
        return min(int(outcome["behind"]) + lost, len(self._is_spooled))

    def _tell(self, line: str) -> None:
        assert self._child is not None
        assert self._child.stdin is not None
        with suppress(OSError):  # a child that has died is reported by `close`
            self._child.stdin.write(f"{line}\n".encode())
