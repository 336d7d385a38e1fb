"""Starting or joining Ray. A Ray started here stays on loopback and calls nothing outside."""

import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from urllib.parse import urlsplit

from wattsweep.runner.environment import (
    LOOPBACK_ONLY,
    QUIET,
    cluster_address,
    driver_environment,
    environment,
    home_at,
    is_ray_running,
    make_private_home,
)
from wattsweep.runner.local_head import LocalHead
from wattsweep_envs.support.credentials import redact
from wattsweep_envs.support.errors import InputError

__all__ = [
    "LOOPBACK_ONLY",
    "QUIET",
    "connection",
    "environment",
    "make_private_home",
    "ray_session",
]

CONNECT_TIMEOUT_S = 10
LOG_NAME = "ray.log"


@contextmanager
def ray_session(
    log_dir: str | Path | None = None, address: str | None = None, cpus: int | None = None
) -> Iterator[None]:
    """Have Ray for a `with` block, in place of `ray.init`: for a Tuner of your own, say.

    A Ray that this starts listens on loopback only, needs a token, asks no cloud metadata address,
    sends no usage report, and ends with the block. One that is already running is used as it is.

    Args:
        log_dir: A folder whose `ray.log` takes all that is printed in the block. By default,
            printing is left as it is.
        address: A cluster to join, as HOST:PORT or auto; or local, to start a Ray here. By
            default RAY_ADDRESS, or else local.
        cpus: How many of this machine's cores a Ray that is started here gets. By default, all.
    """
    cluster, logs = cluster_address(address), None if log_dir is None else Path(log_dir)
    with driver_environment(cluster), connection(logs, cluster, cpus):
        yield


@contextmanager
def connection(
    log_dir: Path | None,
    address: str | None,
    cpus: int | None,
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[None]:
    """A `ray_session` inside a `driver_environment`. It calls `meanwhile` as Ray starts."""
    if log_dir:
        log_dir.mkdir(parents=True, exist_ok=True)
    log_file = log_dir / LOG_NAME if log_dir else None
    with ExitStack() as stack:
        is_wanted = not (address or is_ray_running())
        head = stack.enter_context(LocalHead(log_file, cpus)) if is_wanted else None
        meanwhile()
        import ray  # before its logger is redirected, because importing it sets that up

        if log_file:
            stack.enter_context(_noise_to(log_file))
        if head:
            stack.enter_context(_embedded(head, configure_logging=not log_file))
        elif address and not ray.is_initialized():
            stack.enter_context(_joined(address, configure_logging=not log_file))
        yield


@contextmanager
def _noise_to(path: Path) -> Iterator[None]:
    logger = logging.getLogger("ray")
    log = path.open("a", buffering=1, encoding="utf-8")
    handlers, logger.handlers = logger.handlers, [logging.StreamHandler(log)]
    try:
        with redirect_stdout(log), redirect_stderr(log):
            yield
    finally:
        logger.handlers = handlers
        with suppress(OSError):  # a full disk is reported where it costs a result
            log.close()


@contextmanager
def _joined(address: str, *, configure_logging: bool) -> Iterator[None]:
    import ray

    try:
        if address != "auto":  # Ray would try a wrong address for minutes, deaf to Ctrl-C
            head = urlsplit(f"//{address}")
            if head.port is None:
                raise ValueError("it lacks a port, which is usually 6379")
            socket.create_connection((head.hostname, head.port), CONNECT_TIMEOUT_S).close()
        ray.init(address, configure_logging=configure_logging)
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise InputError(
            f"{redact(address)}: could not join Ray there ({redact(str(error))}). Check --address "
            "or RAY_ADDRESS, or pass --address local for this machine alone."
        ) from None
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def _embedded(head: LocalHead, *, configure_logging: bool) -> Iterator[None]:
    import ray
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader  # type: ignore[attr-defined]

    # Ray remembers both settings from the first time that it read them in this process.
    was_enabled, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    AuthenticationTokenLoader.instance().reset_cache()
    try:
        workers = {"env_vars": home_at(Path.home())}
        ray.init(head.wait_for_address(), configure_logging=configure_logging, runtime_env=workers)
        yield
    finally:
        ray.shutdown()
        ray_constants.ENABLE_RAY_CLUSTER = was_enabled
        AuthenticationTokenLoader.instance().reset_cache()
