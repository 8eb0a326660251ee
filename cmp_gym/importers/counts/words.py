"""The many ways in which count sheets write a movement, a time and a day."""

import datetime as dt
import re
from contextlib import suppress
from typing import Any, NamedTuple

from cmp_gym.scenarios.sheets import text_of

DAY = 1440  # minutes
_POINTS = {"north": "N", "south": "S", "east": "E", "west": "W"}
_OPPOSITE = str.maketrans("NSEW", "SNWE")
_POINT = "(?:north|south|n|s)(?:east|west|e|w)?|east|west|e|w"
ANGLES = {"U": 180, "L2": 135, "L": 90, "BL": 45, "T": 0, "BR": -45, "R": -90, "R2": -135}  # degrees
TURNS = {
    "U": "u ut uturn uturns",
    "L2": "l2 hardleft sharpleft",
    "L": "l lt lft left lefts leftturn leftturns",
    "T": "t th thr thru through throughs straight st ahead straightahead",
    "R": "r rt rgt right rights rightturn rightturns",
    "R2": "r2 hardright sharpright",
    "BL": "bearleft slightleft",
    "BR": "bearright slightright",
    "RTOR": "rtor ror rightonred rightturnonred rightturnsonred",
}
_TURN_OF = {word: turn for turn, words in TURNS.items() for word in words.split()}
_CLOCK = r"(\d{1,2})(?:[:.h](\d\d)(?::\d\d(?:\.\d+)?)?|(\d\d))? ?(?:([ap])\.? ?m?\.?)?"
_DATES = ("%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%b %d %Y", "%d %b %Y", "%d %b %y", "%Y%m%d")


def squeezed(cell: Any) -> str:
    return re.sub(r"[\W_]", "", text_of(cell).lower())


def turn_of(cell: Any) -> str:
    return _TURN_OF.get(squeezed(cell), "")


def bound_of(cell: Any) -> str:
    """NB for "Northbound", "Main St (NB)" or "From South". A bare "North" could mean either way, and is none."""
    text = re.sub(r"[\W_]+", " ", text_of(cell).lower()).strip()
    text = re.sub(r"\b(north|south) (east|west)", r"\1\2", text)
    if found := re.search(rf"\b({_POINT}) ?(?:bound|bd|b)\b", text):
        return _bound(found[1])
    if found := re.search(rf"\bfrom (?:the )?({_POINT})\b|\b({_POINT}) (?:leg|approach|arm)\b", text):
        return _bound(found[1] or found[2]).translate(_OPPOSITE)
    return text.upper() if re.fullmatch("[ns][ew]", text) else ""


def is_bare_point(cell: Any) -> bool:
    return bool(re.fullmatch(_POINT, squeezed(cell)))


def _bound(point: str) -> str:
    return (re.sub("|".join(_POINTS), lambda word: _POINTS[word[0]], point).upper() + "B")[:2]


def movement_of(cell: Any) -> str:
    """NBL for "NBL", "NB Left" or "Northbound_left"."""
    text = text_of(cell)
    if len(text) > 60:
        return ""
    for cut in range(2, len(text)):
        if (turn := turn_of(text[cut:])) and (bound := bound_of(text[:cut])):
            return bound + turn
    return ""


class Moment(NamedTuple):
    minute: int  # of the day
    length: int = 0  # minutes, if the cell is a range
    day: str = ""
    halved: bool = False  # whether it says AM or PM


def moment_of(cell: Any) -> Moment | None:
    if isinstance(cell, dt.datetime):
        return Moment(_minutes(cell), day=cell.date().isoformat() * (cell.year > 1904), halved=True)
    if isinstance(cell, dt.date):  # a workbook's midnight
        return Moment(0, day=cell.isoformat() * (cell.year > 1904), halved=True)
    if isinstance(cell, dt.time):
        return Moment(_minutes(cell), halved=True)
    if isinstance(cell, dt.timedelta):
        return Moment(round(cell.total_seconds() / 60), halved=True)
    text = text_of(cell).lower()
    if re.fullmatch(r"0[.,](\d{3,}|\d|25|75)", text):  # a share of the day
        return Moment(round(float(text.replace(",", ".")) * DAY), halved=True)
    if found := re.fullmatch(r"(\d{1,4})([.,]0)?", text):
        hours, minutes = divmod(int(found[1]), 100)
        return Moment(60 * hours + minutes) if hours <= 24 and minutes < 60 else None
    found = re.fullmatch(rf"(?:(.{{6,30}}?)[ t,]+)??{_CLOCK}(?: ?(?:-|–|—|to) ?{_CLOCK})?z?", text)
    if not found or not any(found.groups()[2:5] + found.groups()[6:]) or (found[1] and not dates_of(found[1])):
        return None
    start, end = (_clock(*found.groups()[k : k + 4]) if found[k + 1] else None for k in (1, 5))
    if start is None:
        return None
    if end is not None and found[9] and not found[5]:  # 4:00-4:15 PM
        start = end - (end - start) % 720
    length = 0 if end is None else (end - start) % 720
    return Moment(start % DAY if end is not None else start, length, found[1] or "", bool(found[5] or found[9]))


def _minutes(time: dt.datetime | dt.time) -> int:
    return round(60 * time.hour + time.minute + time.second / 60)


def _clock(hours: str, minutes: str | None, run_on: str | None, half: str | None) -> int | None:
    hour, minute = int(hours), int(minutes or run_on or 0)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    return 60 * hour + minute if hour <= 24 and minute < 60 else None


def clock_text(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def day_text(cell: Any) -> str:
    if isinstance(cell, dt.date):
        return cell.isoformat()[:10]
    return re.sub(r"(?i)[ t]\d\d?:\d\d.*", "", text_of(cell))


def dates_of(text: str) -> set[dt.date]:
    """Every date that it could be: 01/02/2024 is two."""
    words = re.sub(r"(?i)\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)", "", text)
    plain, dates = " ".join(word[:3] if word.isalpha() else word for word in re.findall(r"[^\W_]+", words)), set()
    for form in _DATES if re.search(r"\d", plain) else ():
        with suppress(ValueError):
            dates.add(dt.datetime.strptime(plain, form).date())
    return dates
