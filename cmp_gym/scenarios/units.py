"""Quantities as people type them. A plain number is in the setting's own unit, and passes untouched."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)"
_PART = rf"({_NUMBER})\s*([^\d\s.,:+-]+(?:(?<=[s^])2)?)\s*"


@dataclass(frozen=True, eq=False)
class Quantity:
    forms: str  # for messages
    units: Mapping[str, float]  # each unit's size

    def __call__(self, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError(f"expected {self.forms}")
        if not isinstance(value, str):
            return value
        try:
            return float(value)
        except ValueError:
            text = re.sub(r"(?<=\d)\s(?=\d{3}(?!\d))", "", value.strip().lower())  # 3 000
        found = _number(text) if re.fullmatch(_NUMBER, text) else self._read(text)
        if found is None:
            raise ValueError(f"expected {self.forms}")
        return round(found, 9)

    def _read(self, text: str) -> float | None:
        part = re.fullmatch(_PART, text)
        return _number(part[1]) * self.units[part[2]] if part and part[2] in self.units else None


class _Duration(Quantity):
    """Also sums such as 1h30min, and SUMO's [D:]HH:MM:SS."""

    def _read(self, text: str) -> float | None:
        if re.fullmatch(r"\d+(:[0-5]?\d){1,3}(\.\d+)?", text):
            fields = [float(field) for field in reversed(text.split(":"))]
            if len(fields) == 2 and any(fields) and "." not in text:
                raise ValueError(f"{text} could be hours and minutes, or minutes and seconds. Write {self.forms}")
            return sum(field * size for field, size in zip(fields, (1, 60, 3600, 86_400), strict=False))
        part = rf"({_NUMBER})\s*([a-z]+)\s*"
        parts = re.findall(part, text) if re.fullmatch(f"(?:{part}){{1,4}}", text) else []
        if [unit for _, unit in parts] == ["m"]:
            raise ValueError(f"m alone stands for metres. Write {self.forms}")
        sizes = [self.units.get(unit, 0) for _, unit in parts]
        if not parts or not all(sizes) or sizes != sorted(set(sizes), reverse=True) or "-" in text:
            return None
        return sum(_number(number) * size for (number, _), size in zip(parts, sizes, strict=True))


def _number(text: str) -> float:
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"{text} could be {text.replace(',', '')} or {text.replace(',', '.')}. Write one of these")
    return float(text.replace(",", "."))


def _sizes(names: Mapping[str, float], per: float = 1) -> dict[str, float]:
    return {name: size / per for spellings, size in names.items() for name in spellings.split()}


_KMH = {"km/h km/hr kmh kph kmph": 1, "mph mi/h": 1.609344, "m/s": 3.6}

NUMBER = Quantity("a number", {})
SHARE = Quantity("a number, or a percentage such as 50%", {"%": 0.01})
SECONDS = _Duration(
    "seconds, or a time such as 90s, 2min, 1.5h, 1h30min or 07:00:00",
    _sizes(
        {
            "ms": 0.001,
            "s sec secs second seconds": 1,
            "m min mins minute minutes": 60,
            "h hr hrs hour hours": 3600,
            "d day days": 86_400,
        }
    ),
)
METRES = Quantity(
    "metres, or a length such as 200m, 0.2km or 650ft",
    _sizes({"m metre metres meter meters": 1, "km": 1000, "ft foot feet": 0.3048, "mi mile miles": 1609.344}),
)
KM_PER_HOUR = Quantity("km/h, or a speed such as 50km/h, 30mph or 14m/s", _sizes(_KMH))
METRES_PER_SECOND = Quantity("m/s, or a speed such as 2m/s, 5km/h or 3mph", _sizes(_KMH, per=3.6))
ACCELERATION = Quantity("m/s², such as 3 or 3m/s2", _sizes({"m/s2 m/s^2 m/s²": 1, "ft/s2 ft/s^2 ft/s²": 0.3048}))
VEHICLES_PER_HOUR = Quantity(
    "a flow such as 1800, 1800veh/h or 1800vph",
    _sizes({"veh/h veh/hr veh/hour vehicles/hour vph": 1, "veh/min": 60, "veh/s": 3600}),
)
