"""The services of docker/compose.yaml as plain processes on loopback.

Commands, variables and health checks are the file's own. Only host names, ports and the paths
of volumes are exchanged.
"""

import os
import re
import secrets
import shutil
import signal
import subprocess
import sysconfig
from pathlib import Path

import requests
import yaml

from cluster.probe import install_probe
from cluster.processes import Process, free_port, wait_for

DOCKER = Path(__file__).parents[2] / "docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]
AGENT_PORT = "52365"
STARTS = 4

# In containers, nodes need not keep out of each other's ports and memory.
SHARING_A_HOST = ["--min-worker-port=0", "--max-worker-port=0", "--object-store-memory=100000000"]


def can_mount():
    command = ["unshare", "--mount", "mount", "-t", "tmpfs", "none", "/mnt"]
    return (
        bool(shutil.which("unshare"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def image_environment():
    text = (DOCKER / "Dockerfile").read_text().replace("\\\n", " ")
    return dict(pair.split("=") for pair in re.search(r"^ENV (.*)", text, re.MULTILINE)[1].split())


class Stack:
    def __init__(self, root, proxy_url):
        self.root, self.shared, self.laptop = root, root / "shared", root / "laptop"
        for name in ("shared", "laptop", "artifacts", "home", "tmp"):
            (root / name).mkdir()
        self.ports = {port: free_port() for port in ("5000", "5432", "6379", "8265")}
        self.address = f"127.0.0.1:{self.ports['6379']}"
        self.dashboard = f"http://127.0.0.1:{self.ports['8265']}"
        self.mlflow_uri = f"http://127.0.0.1:{self.ports['5000']}"
        self.token = secrets.token_hex(32)
        self._variables = {
            "RAY_AUTH_TOKEN": self.token,
            "POSTGRES_PASSWORD": secrets.token_hex(16),
            "WORKER_CPUS": "1",
        }
        self.running = {}
        self.hides_laptop = can_mount()
        self.site = install_probe(root / "site")
        # Most of these processes' time goes on imports, and a fifth of that on collecting garbage.
        (self.site / "sitecustomize.py").write_text("import gc; gc.set_threshold(50_000)")
        sources = filter(None, [str(self.site), os.environ.get("PYTHONPATH")])
        postgres = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")))
        kept = ("LANG", "LC_", "LD_", "OPENBLAS_", "ORT_", "RAY_worker_niceness")
        self.environment = {
            **{name: value for name, value in os.environ.items() if name.startswith(kept)},
            "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"], *postgres]),
            "PYTHONPATH": os.pathsep.join(sources),
            "PROBE_DIR": str(self.shared / "probe"),
            "HOME": str(root / "home"),
            "TMPDIR": str(root / "tmp"),
            "RAY_TMPDIR": str(root),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "AWS_EC2_METADATA_DISABLED": "true",
            # Whatever tried to reach beyond loopback would end up at this recorder.
            **dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY"), proxy_url),
            "NO_PROXY": "127.0.0.1,localhost",
        }

    def up(self):
        self._start_postgres()
        self.start_mlflow()
        self.start_head()
        self.add_worker("worker-1")
        self.add_worker("worker-2")

    def down(self):
        for name, process in reversed(self.running.items()):
            process.signal_all(signal.SIGCONT)
            process.stop(signal.SIGINT if name == "postgres" else signal.SIGTERM)

    def start_mlflow(self):
        self._start("mlflow", "mlflow")

    def start_head(self, *options, **environment):
        self._start("ray-head", "ray-head", [*self._head_options(), *options], environment)

    def add_worker(self, name, **environment):
        self.ports[AGENT_PORT] = free_port()
        return self._start("ray-worker", name, SHARING_A_HOST, environment)

    def start_container(self, name, command, environment, is_healthy):
        """A process with the image's variables that cannot see the laptop's files."""
        if self.hides_laptop:
            hide = 'mount -t tmpfs none "$0" && exec "$@"'
            command = ["unshare", "--mount", "sh", "-c", hide, self.laptop, *command]
        image = {key: self.localised(value) for key, value in image_environment().items()}
        del image["NUMBA_CACHE_DIR"]  # the checkout's cache saves compiling
        environment = self.environment | image | {"PROBE_NODE": name} | environment
        # The restart policy. Ray gives up if one of its daemons is slow to start.
        for _ in range(STARTS):
            process = self.running[name] = Process(command, environment, self.root / "home")
            wait_for(lambda: self.running[name].has_ended or is_healthy(), name, every_s=1)
            if not process.has_ended:
                return process
        raise AssertionError(f"{name} did not start:\n{process.output}")

    def remove_worker(self, name):
        if name in self.running:
            self.running.pop(name).stop()
        wait_for(lambda: self.count_workers() == 2, f"Ray to miss {name}", every_s=0.5)

    def count_workers(self):
        nodes = self.ask_dashboard("/api/v0/nodes").json()["data"]["result"]["result"]
        return sum(node["state"] == "ALIVE" and not node["is_head_node"] for node in nodes)

    def ask_dashboard(self, path, body=None):
        headers, method = {"Authorization": f"Bearer {self.token}"}, "POST" if body else "GET"
        with requests.Session() as session:
            session.trust_env = False
            url = self.dashboard + path
            response = session.request(method, url, json=body, headers=headers, timeout=120)
        response.raise_for_status()
        return response

    def localised(self, text):
        text = re.sub(r"\b(ray-head|mlflow|postgres)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = re.sub(rf"\b({'|'.join(self.ports)})\b", lambda m: str(self.ports[m[1]]), text)
        text = re.sub(r"/(shared|artifacts)\b", lambda m: str(self.root / m[1]), text)
        return re.sub(r"\$\{(\w+):[?-][^}]*\}", lambda m: self._variables[m[1]], text)

    def _head_options(self):
        client, agent = free_port(), free_port()
        ports = [f"--ray-client-server-port={client}", f"--dashboard-agent-listen-port={agent}"]
        return SHARING_A_HOST + ports

    def _environment_of(self, service):
        return {key: self.localised(v) for key, v in SERVICES[service]["environment"].items()}

    def _start(self, service, name, options=(), environment=None):
        command = [*map(self.localised, SERVICES[service]["command"]), *options]
        environment = self._environment_of(service) | (environment or {})
        return self.start_container(name, command, environment, lambda: self._is_healthy(service))

    def _is_healthy(self, service):
        kind, *check = map(self.localised, SERVICES[service]["healthcheck"]["test"])
        assert kind == "CMD"
        return not subprocess.run(check, env=self.environment, capture_output=True).returncode

    def _start_postgres(self):
        """First what the image's entrypoint does with its variables, then the file's command."""
        settings, folder = self._environment_of("postgres"), self.root / "database"
        user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        folder.mkdir()
        (folder / "password").write_text(settings["POSTGRES_PASSWORD"])
        if user:
            shutil.chown(folder, user)
        role, port = f"--username={settings['POSTGRES_USER']}", f"--port={self.ports['5432']}"
        env = {
            "PATH": self.environment["PATH"],
            "PGDATA": str(folder / "data"),
            "PGPASSWORD": settings["POSTGRES_PASSWORD"],
        }
        initdb = ["initdb", role, "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8"]
        Process([*initdb, "--no-sync"], env, folder, user).ends_with(0)
        command = [*map(self.localised, SERVICES["postgres"]["command"]), "-k", folder]
        self.running["postgres"] = Process(command, env, folder, user)
        self.running["postgres"].until(lambda: self._is_healthy("postgres"), "PostgreSQL")
        createdb = ["createdb", "--host=127.0.0.1", port, role, settings["POSTGRES_DB"]]
        Process(createdb, env, folder, user).ends_with(0)
