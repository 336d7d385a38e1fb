import subprocess
import sys

WORKER = """
import sys, time
from pathlib import Path
from wattsweep_envs.support.jit import compiled

@compiled
def double(number):
    return 2 * number

double.dispatcher  # imports Numba
Path(f"ready-{sys.argv[1]}").touch()
while len(list(Path().glob("ready-*"))) < 2:
    time.sleep(0.001)
print(double(21), double.stats.cache_misses.total())
"""


def test_of_two_workers_that_need_a_function_at_once_only_one_compiles_it(tmp_path):
    (tmp_path / "worker.py").write_text(WORKER)
    workers = [
        subprocess.Popen([sys.executable, "worker.py", name], cwd=tmp_path, stdout=subprocess.PIPE)
        for name in "ab"
    ]
    answers = [worker.communicate(timeout=120)[0].split() for worker in workers]
    assert sorted(answers) == [[b"42", b"0"], [b"42", b"1"]]
