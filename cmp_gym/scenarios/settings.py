"""Typed settings. Each is at once a keyword, a YAML key and a ``--set`` name."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from cmp_gym._errors import InputError, unknown
from cmp_gym.traffic.features import FEATURES


def _listed(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return [value] if isinstance(value, int | float | Path) else value


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


Number = Annotated[float, BeforeValidator(_not_bool)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Length = Annotated[Number, Field(ge=60, le=10_000)]
Listed = BeforeValidator(_listed)
MAX_HORIZON = 7 * 86_400  # s


class Model(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


class Settings(Model):
    """What every scenario has. ``None`` stands for the road's own value. See docs/settings.md."""

    description: str = ""
    demand: Literal["medium", "high"] | NonNegative | None = None
    horizon: Annotated[Positive, Field(le=MAX_HORIZON)] | None = None
    decision_interval: Positive | None = None
    yellow: Positive | None = None
    all_red: NonNegative | None = None
    min_green: Positive = 5
    max_red: Positive | None = None
    sensing_range: Positive | None = None
    teleport: Positive | None = None
    reward: str | Callable[..., Any] = "delay"
    features: Annotated[tuple[str, ...], Listed] = FEATURES
    record: Annotated[tuple[Literal["trajectories", "accumulation"], ...], Listed] = ()

    connected_share: Share = 1
    speed_noise: NonNegative = 0  # m/s, standard deviation
    latency: Annotated[NonNegative, Field(le=600)] = 0
    car_occupancy: Positive = 1.5
    bus_occupancy: NonNegative = 40

    # Table 1 of the paper, in ml/s.
    fuel_idle: NonNegative = 0.333
    fuel_c1: NonNegative = 0.260
    fuel_c2: NonNegative = 0.420
    fuel_k1: NonNegative = 0.0991
    fuel_k2: NonNegative = 0.008743
    fuel_vm: Positive = 50  # km/h

    @field_validator("features")
    @classmethod
    def _known_features(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in (*FEATURES, "phase", "phase_age", "time"):
                raise unknown("feature", name, FEATURES)
        return tuple(name for name in FEATURES if name in names)


class BusLine(Model):
    origin: str
    destination: str
    headway: Annotated[Number, Field(ge=10)] = 300
    stops: Annotated[tuple[str, ...], Listed] = ()  # signals; the stop is halfway along the link after each
    dwell: NonNegative = 20
    bays: bool = True  # false: the bus stops in its lane
    occupancy: NonNegative | None = None


class RoadSettings(Settings):
    """A generated road. The defaults are those of the paper's arterial."""

    od_table: Path | None = None
    demand_profile: tuple[tuple[NonNegative, NonNegative], ...] = ()  # (from second, factor)
    bus_lines: tuple[BusLine, ...] = ()
    horizon: Annotated[Positive, Field(le=MAX_HORIZON)] = 3600
    yellow: Positive = 3
    all_red: NonNegative = 0
    min_green: Positive = 3

    spacing: Annotated[tuple[Length, ...], Listed, Field(min_length=1)] = (200, 300, 150, 250, 180, 280, 220)
    entry_length: Length = 300
    speed_limit: Annotated[Number, Field(ge=10, le=130)] = 50  # km/h
    lanes: Annotated[int, Field(ge=1, le=4)] = 1
    minor_lanes: Annotated[int, Field(ge=1, le=4)] = 1
    right_turn_lane: bool = True
    minor_right_turn_lane: bool = False

    major_ratio: NonNegative = 5
    major_straight_share: Share = 0.6
    minor_straight_share: Share = 0.9

    vehicle_length: Annotated[Number, Field(ge=1, le=20)] = 4
    min_gap: Annotated[Number, Field(ge=0, le=10)] = 1
    tau: Positive = 1.44
    accel: Positive = 3
    decel: Annotated[Number, Field(ge=1, le=9)] = 4.5
    sigma: Share = 0
    speed_dev: Share = 0

    @field_validator("demand_profile", mode="before")
    @classmethod
    def _pairs(cls, profile: Any) -> Any:
        return list(profile.items()) if isinstance(profile, Mapping) else profile

    @field_validator("demand_profile")
    @classmethod
    def _rising(cls, profile: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        times = [time for time, _ in profile]
        if times != sorted(set(times)):
            raise ValueError("its times must rise")
        return profile


class ArterialSettings(RoadSettings):
    signals: Annotated[int, Field(ge=1, le=400)] = 8


class GridSettings(RoadSettings):
    rows: Annotated[int, Field(ge=1, le=50)] = 3
    columns: Annotated[int, Field(ge=1, le=50)] = 3
    spacing: Annotated[tuple[Length, ...], Listed, Field(min_length=1)] = (250,)
    major_ratio: NonNegative = 2
    major_straight_share: Share = 0.7
    minor_straight_share: Share = 0.7


class ImportSettings(Settings):
    """A network from SUMO files: ``sumocfg``, or ``net`` with ``routes``."""

    sumocfg: Path | None = None
    net: Path | None = None
    routes: Annotated[tuple[Path, ...], Listed] = ()
    additional: Annotated[tuple[Path, ...], Listed] = ()
    begin: NonNegative | None = None
    pedestrian_clearance: NonNegative | None = None
    red_extension: NonNegative = 10
    max_red: Positive | None = 90
    sensing_range: Positive | None = 200
    fixed_routes: bool = False
    saturation_flow: Positive = 1800  # veh/h a lane
    corridors: dict[str, Annotated[tuple[str, ...], Listed]] = {}


M = TypeVar("M", bound=BaseModel)


def validate(model: type[M], values: Mapping[str, Any], kind: str = "setting") -> M:
    """Build ``model``, or raise one plain message about the first wrong value."""
    for key in values:
        if key not in model.model_fields:
            raise unknown(kind, key, model.model_fields)
    try:
        return model(**values)
    except ValidationError as error:
        problems = error.errors()
        key = str(problems[0]["loc"][0]) if problems[0]["loc"] else ""
        reasons = dict.fromkeys(
            problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
            for problem in problems
            if problem["loc"][:1] == problems[0]["loc"][:1] and "after validation, not 0" not in problem["msg"]
        ) or ["it is empty"]
        value = f" = {values[key]!r:.80}" if key in values else ""
        raise InputError(f"Wrong {kind} {key}{value}: {', or '.join(reasons)}.") from None
