"""What MLflow's client cannot do for a database that is used without a server."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Literal
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import sqlalchemy

_CREATION_LOCK = int.from_bytes(b"wattswp")
"""Any number will do for PostgreSQL's advisory lock, if all who take it agree."""

_ARTIFACT_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_SET_FOLDER = {
    "run": "UPDATE runs SET artifact_uri = :uri WHERE run_uuid = :id",
    "model": "UPDATE logged_models SET artifact_location = :uri WHERE model_id = :id",
}


def create_sqlite(path: Path) -> None:
    """Migrate in memory: on disk it is slow, and a kill would leave half a schema for good."""
    if path.exists():
        return
    from mlflow.store.db.utils import _initialize_tables

    engine = sqlalchemy.create_engine("sqlite://", poolclass=sqlalchemy.StaticPool)
    _initialize_tables(engine)
    draft = path.with_name(f".{path.name}.partial")
    draft.unlink(missing_ok=True)
    with engine.connect() as memory:
        memory.exec_driver_sql("VACUUM INTO ?", (str(draft),))
    engine.dispose()
    draft.replace(path)


def upgrade_sqlite(path: Path) -> None:
    """Bring a store up to this MLflow's schema, and keep a backup of it beside it.

    A copy is migrated, so that a failure or a kill leaves the store as it was.
    """
    from mlflow.db import upgrade

    with (
        closing(sqlite3.connect(path, timeout=20)) as store,
        tempfile.TemporaryDirectory(prefix=".upgrade-", dir=path.parent) as scratch,
    ):
        (revision,) = store.execute("SELECT version_num FROM alembic_version").fetchone()
        backup, draft = Path(scratch, "backup"), Path(scratch, "draft")
        store.execute("VACUUM INTO ?", (str(backup),))
        shutil.copyfile(backup, draft)
        upgrade.main(["sqlite:///" + quote(draft.as_posix(), safe="/: ")], standalone_mode=False)
        backup.replace(path.with_name(f"{path.name}.{revision}.backup"))
        with closing(sqlite3.connect(draft)) as upgraded:
            upgraded.backup(store)


@contextmanager
def one_creator(uri: str) -> Iterator[None]:
    """Two users who meet an empty PostgreSQL together must not both create its tables."""
    if not uri.startswith("postgresql"):
        yield
        return
    engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:  # closing it gives the lock back
        connection.execute(sqlalchemy.select(sqlalchemy.func.pg_advisory_lock(_CREATION_LOCK)))
        connection.commit()
        yield


def follow_move(path: Path, artifacts: Path) -> None:
    """MLflow records whole paths, which go stale when the results folder is moved or copied."""
    if not (path.exists() and artifacts.exists()):
        return
    with closing(sqlite3.connect(path, timeout=20)) as connection, connection:
        rows = connection.execute("SELECT DISTINCT artifact_location FROM experiments").fetchall()
        for (old,) in rows:
            if is_other_home(old, artifacts) and _has_moved(connection, old, artifacts):
                for table, column in _ARTIFACT_COLUMNS:
                    connection.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
                        {"old": old, "new": artifacts.as_uri()},
                    )


def is_other_home(uri: str, artifacts: Path) -> bool:
    """Whether `uri` is, or is in, the artifacts of another results folder than this one."""
    is_in_a_home = uri.startswith("file:") and artifacts.name in uri.split("/")
    return is_in_a_home and not f"{uri}/".startswith(f"{artifacts.as_uri()}/")


def set_folder(uri: str, kind: Literal["run", "model"], identifier: str, folder: Path) -> None:
    """Give a run or a model its own artifact folder, instead of one under its experiment's."""
    with _engine(uri).begin() as connection:
        values = {"uri": folder.as_uri(), "id": identifier}
        connection.execute(sqlalchemy.text(_SET_FOLDER[kind]), values)


@cache
def _engine(uri: str) -> sqlalchemy.Engine:
    return sqlalchemy.create_engine(uri, pool_pre_ping=True)


def _has_moved(connection: sqlite3.Connection, old: str, artifacts: Path) -> bool:
    """Another results folder may log to this database too, and keeps its own files."""
    if not Path(url2pathname(urlsplit(old).path)).exists():
        return True
    query = "SELECT run_uuid FROM runs WHERE instr(artifact_uri, ?) = 1"
    return any((artifacts / run).exists() for (run,) in connection.execute(query, (f"{old}/",)))
