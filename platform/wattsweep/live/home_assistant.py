"""Home Assistant's WebSocket API. It needs no administrator's token, and explains its refusals."""

import json
import os
from collections.abc import Callable
from itertools import count
from typing import Any

import websocket

from wattsweep_envs.support.credentials import HIDDEN
from wattsweep_envs.support.errors import InputError

TOKEN_VARIABLE = "HOME_ASSISTANT_TOKEN"
TIMEOUT_S = 60
"""A write to an inverter's registers, or years of statistics, can take most of a minute."""


class TokenError(InputError):
    """Trying again would not help, and Home Assistant bans an address that keeps failing."""


class RefusedError(OSError):
    """Home Assistant answered a request with an error."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def without_token(text: str) -> str:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    return text.replace(token, HIDDEN) if token else text


class HomeAssistant:
    """A connection that opens on the first request, and on the next one after it was lost."""

    def __init__(self, url: str) -> None:
        self.url = url
        self._socket: websocket.WebSocket | None = None
        self._ids = count(1)

    def ask(self, kind: str, **keys: Any) -> Any:
        """The result of one request. Raises `ConnectionError` or `RefusedError`."""
        return self._guarded(lambda: self._result(self._send(kind, keys), kind))

    def call(self, action: str, data: dict[str, Any], *, answers: bool = False) -> Any:
        """Perform an action, such as `number.set_value`."""
        domain, service = action.split(".")
        keys = {"domain": domain, "service": service, "service_data": data}
        result = self.ask("call_service", **keys, return_response=answers)
        return result["response"] if answers else None

    def render(self, template: str) -> Any:
        """A template's value. It comes as the first event of a subscription."""

        def exchange() -> Any:
            request = self._send("render_template", {"template": template})
            self._result(request, "render_template")
            value = self._reply(request)["event"]["result"]
            self.ask("unsubscribe_events", subscription=request)
            return value

        return self._guarded(exchange)

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close(timeout=0)
        self._socket = None

    def _guarded(self, exchange: Callable[[], Any]) -> Any:
        try:
            if self._socket is None:
                self._connect()
            return exchange()
        except RefusedError:
            raise
        except TokenError:
            self.close()
            raise
        except (OSError, websocket.WebSocketException, json.JSONDecodeError) as error:
            self.close()
            cause = without_token(str(error).split(" -+-+- ")[0])  # what follows is a whole page
            raise ConnectionError(f"cannot reach Home Assistant at {self.url}: {cause}") from None

    def _connect(self) -> None:
        token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if not token:
            raise TokenError(
                f"{TOKEN_VARIABLE} is not set. Put a long-lived access token in it, from the "
                "Security tab of your profile in Home Assistant."
            )
        # Neither a proxy nor a redirection may take the token to another host.
        self._socket = websocket.create_connection(
            f"ws{self.url.removeprefix('http')}/api/websocket",
            timeout=TIMEOUT_S,
            redirect_limit=0,
            http_no_proxy=["*"],
            skip_utf8_validation=True,
        )
        self._receive()
        self._socket.send(json.dumps({"type": "auth", "access_token": token}))
        if self._receive()["type"] != "auth_ok":
            raise TokenError(f"Home Assistant refused {TOKEN_VARIABLE}. Make a new token.")
        if self._result(self._send("get_config", {}), "get_config")["state"] != "RUNNING":
            raise ConnectionError("it is starting or stopping")

    def _send(self, kind: str, keys: dict[str, Any]) -> int:
        assert self._socket is not None
        request = next(self._ids)
        self._socket.send(json.dumps({"id": request, "type": kind, **keys}))
        return request

    def _receive(self) -> Any:
        assert self._socket is not None
        if not (text := self._socket.recv()):
            raise ConnectionError("it closed the connection")
        return json.loads(text)

    def _reply(self, request: int) -> Any:
        while (reply := self._receive()).get("id") != request:
            pass
        return reply

    def _result(self, request: int, kind: str) -> Any:
        reply = self._reply(request)
        if not reply["success"]:
            code, message = reply["error"]["code"], without_token(reply["error"]["message"])
            raise RefusedError(code, f"Home Assistant refused {kind}: {message}")
        return reply["result"]
