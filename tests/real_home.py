"""A real Home Assistant on loopback, with no discovery and nothing that calls out."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import psutil

from wattsweep.live.entities import States
from wattsweep.live.home_assistant import TOKEN_VARIABLE, HomeAssistant

PYTHON = Path(__file__).parents[1] / ".venv-home-assistant/bin/python"
CONFIGURATION = Path(__file__).with_name("home_assistant") / "configuration.yaml"
# Left to itself it also loads its front end, its analytics and several kinds of discovery, and
# finds its own address by pointing a socket at a public one.
START = """
from homeassistant import __main__, bootstrap
from homeassistant.components.network import util
util.async_get_source_ip = lambda target: "127.0.0.1"
bootstrap.DEFAULT_INTEGRATIONS.clear()
bootstrap.CRITICAL_INTEGRATIONS.clear()
raise SystemExit(__main__.main())
"""


def eventually(condition, seconds=120):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        with suppress(OSError):
            if answer := condition():
                return answer
        time.sleep(0.2)
    raise TimeoutError(f"not so after {seconds} s")


class RealHome:
    def __init__(self, folder):
        self.folder, self.process = folder, None
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}"
        self.server = HomeAssistant(self.url)
        shutil.copy(CONFIGURATION, folder)
        (folder / "packages").mkdir()
        (folder / "http.yaml").write_text(f"{{server_host: 127.0.0.1, server_port: {port}}}")

    def start(self):
        is_new = not (self.folder / ".storage").exists()
        if is_new:
            add_user = ["--script", "auth", "-c", self.folder, "add", "tester", "password"]
            subprocess.run([PYTHON, "-I", "-m", "homeassistant", *add_user], check=True)
        arguments = [PYTHON, "-I", "-c", START, "-c", self.folder, "--skip-pip"]
        self.process = subprocess.Popen(arguments)
        if is_new:
            os.environ[TOKEN_VARIABLE] = eventually(self._log_in)
        eventually(lambda: self.server.ask("get_config"))
        if is_new:  # its address is on trial, and would give way to all interfaces
            self.server.ask("http/config/promote")
        assert {c.laddr.ip for c in psutil.Process(self.process.pid).net_connections()} == {
            "127.0.0.1"
        }

    def stop(self):
        self.server.close()
        if self.process:
            self.process.terminate()
            self.process.wait(120)

    def state(self, entity_id):
        return States.read(self.server)[entity_id].state

    def _log_in(self):
        def post(path, body):
            with build_opener(ProxyHandler({})).open(self.url + path, body.encode()) as reply:
                return json.load(reply)

        client = {"client_id": f"{self.url}/"}
        begin = {"handler": ["homeassistant", None], "redirect_uri": f"{self.url}/"}
        flow = post("/auth/login_flow", json.dumps(client | begin))["flow_id"]
        user = {"username": "tester", "password": "password"}
        code = post(f"/auth/login_flow/{flow}", json.dumps(client | user))["result"]
        grant = {"grant_type": "authorization_code", "code": code}
        return post("/auth/token", urlencode(client | grant))["access_token"]
