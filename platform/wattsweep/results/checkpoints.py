"""Checkpoints: one zip a trial, which a worker writes to shared storage or sends to the driver."""

import io
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

from pyarrow import fs

from wattsweep.results.files import write_atomically
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError

if TYPE_CHECKING:
    from wattsweep.results.folder import SweepFolder

POLICY = "policy"
"""The folder in a checkpoint that holds the bundle, if the trial keeps one."""


class Storage:
    """A folder, given as a path or a URI. Each write is whole or absent."""

    def __init__(self, location: str, *parts: str) -> None:
        self.shown = redact(location)
        if "://" not in location:
            self._filesystem, root = fs.LocalFileSystem(), str(Path(location).resolve())
        else:
            try:
                self._filesystem, root = fs.FileSystem.from_uri(location)
            except (ValueError, OSError) as error:
                raise InputError(
                    f"--storage {self.shown} cannot be opened: {redact(str(error))}. "
                    "Give a shared path or s3://BUCKET/PREFIX."
                ) from None
        self._root = "/".join([root.rstrip("/"), *parts])

    def is_at(self, path: Path) -> bool:
        return self._is_local and Path(self._root) == path

    def write(self, name: str, content: bytes) -> None:
        if self._is_local:
            write_atomically(Path(self._root, name), content)
        else:
            with self._filesystem.open_output_stream(f"{self._root}/{name}", None) as file:
                file.write(content)

    def read(self, name: str) -> bytes | None:
        try:
            with self._filesystem.open_input_stream(f"{self._root}/{name}", None) as file:
                return bytes(file.read())
        except FileNotFoundError:
            return None

    def delete(self, name: str) -> None:
        self._filesystem.delete_file(f"{self._root}/{name}")

    @property
    def _is_local(self) -> bool:
        return isinstance(self._filesystem, fs.LocalFileSystem)


class MemoryStorage:
    """A worker's, where no storage is shared. It holds one checkpoint until that is sent."""

    def __init__(self) -> None:
        self._latest: dict[str, bytes] = {}

    def write(self, name: str, content: bytes) -> None:
        self._latest = {name: content}

    def read(self, name: str) -> bytes | None:
        return self._latest.get(name)

    def take_latest(self) -> bytes | None:
        return self._latest.popitem()[1] if self._latest else None


def checkpoint_name(trial_id: str) -> str:
    return f"{trial_id}.zip"


def pack(directory: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in sorted(directory.rglob("*")):
            archive.write(path, path.relative_to(directory))
    return content.getvalue()


def unpack(content: bytes, directory: Path) -> bool:
    """Whether the archive was whole."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            archive.extractall(directory)
    except zipfile.BadZipFile:
        return False
    return True


def unpack_policy(folder: "SweepFolder", trial_id: str) -> Path:
    """Bring a trial's bundle out of its checkpoint, into `policies`."""
    path = folder.checkpoints / checkpoint_name(trial_id)
    with tempfile.TemporaryDirectory() as scratch:
        if not (path.exists() and unpack(path.read_bytes(), Path(scratch))):
            raise _damaged(path)
        shutil.copytree(Path(scratch, POLICY), folder.policies / trial_id, dirs_exist_ok=True)
    return folder.policies / trial_id


def policy_part(folder: "SweepFolder", trial_id: str) -> bytes:
    """A trial's checkpoint with only its bundle. The rest may hold a large replay buffer."""
    path, content = folder.checkpoints / checkpoint_name(trial_id), io.BytesIO()
    try:
        with zipfile.ZipFile(path) as whole, zipfile.ZipFile(content, "w") as part:
            for name in whole.namelist():
                if name.startswith(f"{POLICY}/"):
                    part.writestr(name, whole.read(name))
    except FileNotFoundError, zipfile.BadZipFile:
        raise _damaged(path) from None
    return content.getvalue()


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path} is missing or damaged. Resume the sweep: a finalist is trained again. "
        f"For another trial, first delete trials/{path.stem}.json and its copy under spare/."
    )
