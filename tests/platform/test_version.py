import tomllib
from pathlib import Path

import pytest

import wattsweep
from wattsweep import version
from wattsweep.results.folder import SOURCES, package_versions


def test_the_package_and_its_wheel_have_one_version():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert wattsweep.__version__ == project["version"] == package_versions()["wattsweep"]


def test_the_digest_follows_the_sources_and_not_their_place_or_line_ends(tmp_path, monkeypatch):
    def digest(folder, source):
        (tmp_path / folder / "inner").mkdir(parents=True)
        (tmp_path / folder / "inner/module.py").write_bytes(source)
        monkeypatch.setattr(version, "files", lambda package: tmp_path / folder)
        return version.sources_digest.__wrapped__()

    assert digest("unix", b"x = 1\n") == digest("windows", b"x = 1\r\n") != digest("b", b"x = 2\n")


@pytest.mark.parametrize(
    ("other", "named"),
    [({SOURCES: "0"}, f"{SOURCES} 0,"), ({SOURCES: "0", "wattsweep": "0.1.0"}, "wattsweep 0.1.0,")],
)
def test_a_node_with_other_sources_is_named_once(other, named):
    from wattsweep.runner.preflight import _mismatches

    (line,) = _mismatches(package_versions() | other)
    assert line.startswith(named)
