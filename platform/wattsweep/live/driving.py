"""What `wattsweep drive` does: check everything, then run the loop until a signal ends it."""

import os
import signal
import sys
from contextlib import closing
from pathlib import Path

from wattsweep.live import following
from wattsweep.live.checks import check_against_policy, check_against_server
from wattsweep.live.clock import Clock
from wattsweep.live.config import DriveConfig, read_config
from wattsweep.live.entities import States
from wattsweep.live.home_assistant import HomeAssistant
from wattsweep.live.loop import ControlLoop
from wattsweep.live.watchdog import watchdog_package
from wattsweep.live.writes import writes_for
from wattsweep_agents.deployment.bundle import Bundle
from wattsweep_envs.support.errors import InputError


def drive(directory: Path, config_file: Path, *, applies: bool, once: bool) -> str | None:
    """Returns the fault, if the only command of `once` was a fallback to self-use."""
    config, bundle = read_config(config_file), Bundle.read(directory)
    check_against_policy(config, bundle, config_file)
    if applies and config.state_file and not os.access(config.state_file.parent, os.W_OK):
        raise InputError(f"{config.state_file} cannot be written. Name another as state_file.")
    with closing(HomeAssistant(config.home_assistant.url)) as server:
        warnings = check_against_server(config, server, bundle.site.tariff.currency, config_file)
        warnings += _watchdog_warnings(config, States.read(server), config_file)
        warnings += [
            f"the policy was trained with {name}, and does worse without. Add forecasts.{name}."
            for name in bundle.manifest.get("forecasts", ())
            if name not in config.forecasts
        ]
        for warning in warnings:
            print(f"warning: {warning}", file=sys.stderr)
        if not applies:
            print("This is a dry run. Add --apply to write to the inverter.", file=sys.stderr)
        clock = Clock(bundle.site.timezone)
        loop = ControlLoop(bundle, config, server, clock, applies=applies)
        if once:
            loop.poll(is_last=True)
            return loop.fallback
        for name in {"SIGTERM", "SIGINT", "SIGHUP"}.intersection(dir(signal)):
            signal.signal(getattr(signal, name), clock.stop)
        loop.run()
    return None


def _watchdog_warnings(config: DriveConfig, states: States, source: Path) -> list[str]:
    if config.watchdog in states:
        return []
    problem = (
        f"Home Assistant has no {config.watchdog}, so nothing restores self-use if this process "
        "dies. Install the package that --automation prints."
    )
    if "watchdog" in config.model_fields_set:
        raise InputError(f"{source}: {problem}")
    return [problem]


def automation(directory: Path, config_file: Path) -> str:
    """The watchdog as a package for Home Assistant, in YAML."""
    config, bundle = read_config(config_file), Bundle.read(directory)
    plant, now = bundle.site.plant(bundle.step_minutes), Clock(bundle.site.timezone).now()
    with closing(HomeAssistant(config.home_assistant.url)) as server:
        check_against_server(config, server, bundle.site.tariff.currency, config_file)
        restoring = writes_for(
            following.self_use(plant, now, now), config, plant, States.read(server)
        )
    return watchdog_package(config, restoring)
