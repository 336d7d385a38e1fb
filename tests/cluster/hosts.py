"""Hosts on one machine: network namespaces round a switch of their own, with no route out.

Each host also has a mount namespace, in which the folders of the others are empty.
"""

import shutil
import subprocess

from cluster.processes import Process

SUBNET = "10.77.0"


def can_make_hosts():
    bridge = "ip link add switch type bridge && ip link add type veth"
    command = ["unshare", "--net", "--mount", "sh", "-c", f"{bridge} && mount -t tmpfs none /mnt"]
    return all(map(shutil.which, ("unshare", "nsenter", "ip"))) and not (
        subprocess.run(command, capture_output=True).returncode
    )


class Namespace:
    """It lasts as long as the process that holds it."""

    def __init__(self, environment, folder):
        hold = ["unshare", "--net", "--mount", "sh", "-c", "echo ready && exec sleep infinity"]
        self.holder = Process(hold, environment, folder)
        self.holder.until(lambda: "ready" in self.holder.output, "a namespace")
        self.pid = self.holder.popen.pid

    def inside(self, *command, cwd="/"):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--mount"]
        return [*enter, "env", f"--chdir={cwd}", *map(str, command)]

    def run(self, *command):
        return subprocess.check_output(self.inside(*command), text=True)


class Hosts:
    def __init__(self, root, names, environment):
        self.folders = {name: root / name for name in names}
        self.addresses = {name: f"{SUBNET}.{number}" for number, name in enumerate(names, 1)}
        self._root, self._environment = root, environment
        self.namespaces, self._started = {}, []

    def up(self):
        for folder in self.folders.values():
            folder.mkdir(exist_ok=True)
        for name in ("switch", *self.folders):
            self.namespaces[name] = Namespace(self._environment, self._root)
            self._started.append(self.namespaces[name].holder)
        switch = self.namespaces["switch"]
        switch.run("ip", "link", "add", "switch", "up", "type", "bridge")
        for name, address in self.addresses.items():
            host = self.namespaces[name]
            switch.run("ip", "link", "add", name, "type", "veth", "peer", "eth0", "netns", host.pid)
            switch.run("ip", "link", "set", name, "master", "switch", "up")
            host.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
            for link in ("lo", "eth0"):
                host.run("ip", "link", "set", link, "up")
            for other in self.folders.keys() - {name}:
                host.run("mount", "-t", "tmpfs", "none", self.folders[other])

    def start(self, name, *command, cwd=None):
        folder = self.folders[name]
        own = dict.fromkeys(("HOME", "TMPDIR", "RAY_TMPDIR"), str(folder)) | {"PROBE_NODE": name}
        command = self.namespaces[name].inside(*command, cwd=cwd or folder)
        self._started.append(Process(command, self._environment | own, folder))
        return self._started[-1]

    def cut_link(self, name):
        """At the switch, so that the host's packets vanish and nobody is told."""
        self.namespaces["switch"].run("ip", "link", "set", name, "nomaster")

    def down(self):
        for process in reversed(self._started):
            process.kill()
