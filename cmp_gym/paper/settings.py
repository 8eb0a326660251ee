"""The ``paper`` block of a study file, and the stages that it adds to episodes.csv."""

from typing import Any

from cmp_gym.experiments.settings import Engine, Seeds, Study
from cmp_gym.scenarios.settings import Model, Positive

STABILITY = "stability"


def under(stage: str, choice: str) -> str:
    """A stage, run again with one of our own choices changed."""
    return f"{stage}: {choice}"


class Choice(Model):
    settings: dict[str, Any] = {}
    lost_time: bool = True


class Paper(Model):
    engine: Engine = "fast"  # for stability and the choices
    seeds: Seeds = 10
    stability_horizon: Positive = 7200
    choices: dict[str, Choice] = {}


class PaperStudy(Study):
    paper: Paper | None = None

    @property
    def takes_more_agents(self) -> bool:
        """The paper's traces are made once, for all agents."""
        return self.paper is None
