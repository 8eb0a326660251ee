"""What a study file holds. See docs/results.md."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from cmp_gym.envs.simulation import FIRST_TRAINING_SEED, SEED_LIMIT
from cmp_gym.scenarios.settings import Listed, Model, Positive

MAX_EPISODES = 2_000_000
Engine = Literal["sumo", "fast"]
Seeds = Annotated[int, Field(ge=1, le=100_000)]


class Steps(Model):
    """From ``start`` to ``stop``, both included."""

    start: float
    stop: float
    step: Positive

    @model_validator(mode="after")
    def _countable(self) -> "Steps":
        if not 0 <= (self.stop - self.start) / self.step <= 10_000:
            raise ValueError("from start up to stop must be at most 10,000 steps")
        return self

    def listed(self) -> list[float]:
        count = math.floor((self.stop - self.start) / self.step + 1e-9) + 1
        return [round(self.start + i * self.step, 9) for i in range(count)]


Values = Steps | Annotated[list[Any], Field(min_length=1)]


class Grid(Model):
    """An agent at every combination of some parameters."""

    agent: str
    grid: dict[str, Values]


class Tuning(Grid):
    engine: Engine = "fast"
    seeds: Seeds = 10


class Capacity(Model):
    low: Positive  # veh/h
    high: Positive
    step: Positive = 50
    horizon: Positive = 14_400
    engine: Engine = "fast"
    seeds: Seeds = 10
    confirm: Annotated[int, Field(ge=0, le=1000)] | None = None  # seeds on SUMO; by default 3 on an imported network


class Training(Model):
    methods: Annotated[tuple[str, ...], Listed, Field(min_length=1)]  # configurations, each as it is or as name=...
    runs: Annotated[int, Field(ge=0, le=100)] = 3  # of each on each case, with seeds from 1,000,000
    keys: dict[str, Any] = {}  # for all the configurations, such as samples


class Import(Model):
    source: str
    demand: str | None = None


class Published(Model):
    """Others' figures for the first metric, as a check of our reproduction."""

    source: str
    cases: tuple[str, ...]
    figures: dict[str, tuple[Positive, ...]]  # by agent, one for each case

    @model_validator(mode="after")
    def _whole(self) -> "Published":
        if any(len(own) != len(self.cases) for own in self.figures.values()):
            raise ValueError("each agent needs a figure for each of the cases")
        return self


class Study(Model):
    description: str = ""
    scenarios: Annotated[tuple[str, ...], Listed, Field(min_length=1)]
    settings: dict[str, Any] = {}
    vary: dict[str, Values] = {}
    agents: list[str | Grid] = []
    seeds: Seeds = 10
    first_seed: Annotated[int, Field(ge=0, lt=SEED_LIMIT - FIRST_TRAINING_SEED)] = 0
    engine: Engine = "sumo"
    metrics: Annotated[tuple[str, ...], Listed] = ()  # shown in the tables, the first as the finding
    tuning: Tuning | None = None
    capacity: Capacity | None = None
    training: Training | None = None
    retime: bool = False  # adds a plan for each case, as the agent "retimed"
    imports: dict[str, Import] = {}  # by the name that ``scenarios`` gives it
    published: Published | None = None

    @property
    def takes_more_agents(self) -> bool:
        """Whether agents may be added to its result folder."""
        return True
