"""The fields of CityFlow's files that we use, under its own names, and errors that say where a file is wrong."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from cmp_gym._errors import InputError
from cmp_gym.scenarios.files import MB, read_text

JSON_LIMIT, MOST_ROADS, MOST_LANES = 128 * MB, 50_000, 31
T = TypeVar("T")
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
Positive = Annotated[float, Field(gt=0, le=1e6)]
NonNegative = Annotated[float, Field(ge=0, le=1e6)]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


class Point(_Part):
    x: Coordinate
    y: Coordinate


class Lane(_Part):
    width: Positive = 3.2
    maxSpeed: Positive


class Road(_Part):
    id: str
    startIntersection: str
    endIntersection: str
    points: Annotated[list[Point], Field(min_length=2)]
    lanes: Annotated[list[Lane], Field(min_length=1, max_length=MOST_LANES)]  # from the left


class LaneLink(_Part):
    startLaneIndex: Annotated[int, Field(ge=0)]
    endLaneIndex: Annotated[int, Field(ge=0)]
    points: list[Point] = []


class RoadLink(_Part):
    type: str = "go_straight"
    startRoad: str
    endRoad: str
    laneLinks: list[LaneLink]


class LightPhase(_Part):
    time: NonNegative
    availableRoadLinks: list[Annotated[int, Field(ge=0)]]


class TrafficLight(_Part):
    lightphases: list[LightPhase] = []


class Intersection(_Part):
    id: str
    point: Point
    width: NonNegative = 0
    virtual: bool = False
    roadLinks: list[RoadLink] = []
    trafficLight: TrafficLight | None = None


class Roadnet(_Part):
    intersections: list[Intersection]
    roads: list[Road]


class Vehicle(_Part):
    model_config = ConfigDict(frozen=True)

    length: Positive
    width: Positive = 2
    maxPosAcc: Positive
    usualNegAcc: Positive
    minGap: NonNegative
    maxSpeed: Positive
    headwayTime: NonNegative


class Flow(_Part):
    vehicle: Vehicle
    route: Annotated[list[str], Field(min_length=1)]
    interval: float = 1
    startTime: Annotated[float, Field(le=1e9)] = 0
    endTime: Literal[-1] | Annotated[float, Field(le=1e12)] = -1


class Config(_Part):
    interval: Positive = 1
    dir: str = ""
    roadnetFile: str
    flowFile: str = ""
    laneChange: bool = False

    def locate(self, name: str, config: Path) -> Path:
        """CityFlow reads ``dir`` from wherever it was started: usually the config's folder, or one above."""
        if not name:
            raise InputError(f"{config}: names no flowFile. Give one with --demand.")
        name = name.replace("\\", "/")
        written = Path(self.dir.replace("\\", "/"), name)
        places = [folder / written for folder in (*config.resolve().parents, Path.cwd())]
        for place in (places[0], config.parent / name, *places[1:], config.parent / written.name):
            if place.is_file():
                return place
        raise InputError(f"{config}: names {written}, which is neither there nor beside the config.")


def parse(path: Path, text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if text[error.pos :].startswith(("/", "#", "`")):
            raise InputError(
                f"{path}: line {error.lineno} has a comment or a code fence, which JSON forbids."
            ) from None
        raise InputError(f"{path}: the JSON is truncated or malformed (line {error.lineno}: {error.msg}).") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: the JSON is nested too deeply, or has an endless number.") from None


def load(path: Path) -> Any:
    return parse(path, read_text(path, JSON_LIMIT))


def checked(kind: type[T], content: Any, path: Path) -> T:
    try:
        return TypeAdapter(kind).validate_python(content)
    except ValidationError as error:
        problem, place, part = error.errors()[0], "", content
    for step in problem["loc"]:
        if isinstance(step, int):
            part = part[step]
            place += f"[{part.get('id', step) if isinstance(part, dict) else step!r:.60}]"
        elif isinstance(part, dict):
            place, part = f"{place}.{step}", part.get(step)
    what = "is missing" if problem["type"] == "missing" else f"is {problem['input']!r:.40}: {problem['msg'].lower()}"
    raise InputError(f"{path}: {place.lstrip('.') or 'the content'} {what}.")


def roadnet(content: Any, path: Path) -> Roadnet:
    if not isinstance(content, dict) or not {"intersections", "roads"} <= content.keys():
        replay = " This is a replay log; name the roadnet that the simulation read." * ("static" in (content or ()))
        raise InputError(f"{path}: a CityFlow roadnet has 'intersections' and 'roads', a config 'roadnetFile'.{replay}")
    if any(isinstance(content[key], list) and len(content[key]) > MOST_ROADS for key in ("roads", "intersections")):
        raise InputError(f"{path}: has more than the limit of {MOST_ROADS:,} roads or intersections.")
    return checked(Roadnet, content, path)


def flows(path: Path) -> list[Flow]:
    if path.name.replace(".", "").isdigit() and not path.exists():
        raise InputError(f"--demand {path}: for a CityFlow roadnet, it names a flow file, and not veh/h.")
    content = load(path)
    if not isinstance(content, list):
        raise InputError(f"{path}: is not a CityFlow flow file, which is a list of vehicles with their routes.")
    return checked(list[Flow], content, path)
