"""A Ray node without the dashboard's two processes, which take seconds to start and open ports.

With the dashboard off, one would only report usage, and the other would collect metrics for nobody.
"""

import sys
from typing import Any
from unittest.mock import patch

from ray import _raylet
from ray._private import ray_constants, services
from ray._private.node import Node

# Ray's node ends unless something runs as the dashboard's agent.
_IDLE_AGENT = [sys.executable, "-P", "-c", "import psutil; psutil.Process().parent().wait()"]
_AGENT_PORTS = ("DASHBOARD_AGENT_LISTEN", "METRICS_AGENT", "METRICS_EXPORT")
_NO_PORT = -1
"""What the agent itself announces in Ray's minimal install."""


class NodeWithoutDashboard(Node):
    def start_api_server(self, **options: Any) -> None:
        """Ray runs without this one."""

    def start_raylet(self, *arguments: Any, **options: Any) -> None:
        usual = services._build_python_executable_command_memory_profileable

        def python_for(component: str, *others: Any, **keywords: Any) -> list[str]:
            is_agent = component == ray_constants.PROCESS_TYPE_DASHBOARD_AGENT
            return _IDLE_AGENT if is_agent else usual(component, *others, **keywords)

        raylet: Any = _raylet
        for port in _AGENT_PORTS:
            name = getattr(raylet, f"{port}_PORT_NAME")
            raylet.persist_port(self._session_dir, self.node_id, name, _NO_PORT)
        with patch.object(services, usual.__name__, python_for):
            super().start_raylet(*arguments, **options)
