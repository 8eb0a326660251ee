"""Protocols: the settings that a benchmark prescribes, under one name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cmp_gym._errors import unknown
from cmp_gym.scenarios.words import folded, is_off


class Protocol(NamedTuple):
    settings: Mapping[str, Any]
    horizon: float | None = None  # s, where the scenario has no end of its own


PROTOCOLS = {
    # Ault and Sharon (2021)
    "resco": Protocol(
        {"decision_interval": 10, "yellow": 3, "all_red": 0, "sensing_range": 200, "teleport": 0}, horizon=3600
    ),
}


def protocol_name(value: Any) -> str | None:
    if is_off(value):
        return None
    name = folded(str(value))
    if name not in PROTOCOLS:
        raise unknown("protocol", value, PROTOCOLS)
    return str(name)


def spelled_out(settings: Mapping[str, Any]) -> dict[str, Any]:
    """``settings`` on top of those of the protocol that they name."""
    name = protocol_name(settings.get("protocol"))
    return {**(PROTOCOLS[name].settings if name else {}), **settings}
