"""The script before a local worker, given what Ray's node would pass it. No Ray is started."""

import json
import os
import subprocess
import sys

import pytest

from wattsweep.runner import local_worker

WORKER = """
import importlib.util, json, os, sys
print(json.dumps({
    "arguments": sys.argv[1:],
    "home": os.environ["HOME"],
    "is_same_process": "wattsweep_mlflow.garbage" in sys.modules,
    "sees_our_modules": importlib.util.find_spec("local_head") is not None,
    "is_optimised": bool(sys.flags.optimize),
}))
"""


def start(tmp_path, **context):
    script = tmp_path / "worker.py"
    script.write_text(WORKER)
    context = {"py_executable": sys.executable, "command_prefix": [], **context}
    setup = [f"--serialized-runtime-env-context={json.dumps(context)}", "--language=PYTHON"]
    command = [sys.executable, local_worker.__file__, script, "--node-id=a b", *setup]
    return json.loads(subprocess.check_output(command))


def test_variables_alone_need_no_second_python(tmp_path):
    assert start(tmp_path, env_vars={"HOME": "/home/a user"}) == {
        "arguments": ["--node-id=a b"],
        "home": "/home/a user",
        "is_same_process": True,
        "sees_our_modules": False,
        "is_optimised": False,
    }


@pytest.mark.skipif(os.name != "posix", reason="the prefix is a line of bash")
@pytest.mark.parametrize(
    "context",
    [{"env_vars": {"PYTHONOPTIMIZE": "1"}}, {"command_prefix": ["export PYTHONOPTIMIZE=1 &&"]}],
    ids=["a variable that Python reads as it starts", "a command to run first"],
)
def test_anything_else_is_left_to_rays_own_script(tmp_path, context):
    seen = start(tmp_path, **context)
    assert (seen["is_optimised"], seen["arguments"]) == (True, ["--node-id=a b"])
