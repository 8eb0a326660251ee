"""What a training configuration holds."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, Field

from cmp_gym._errors import InputError
from cmp_gym.agents.learned.methods import METHODS
from cmp_gym.agents.loading.user_code import method_class
from cmp_gym.envs.simulation import FIRST_TRAINING_SEED
from cmp_gym.scenarios.load import builtin_name, load_scenario, located, read_configuration
from cmp_gym.scenarios.protocols import spelled_out
from cmp_gym.scenarios.scenario import GeneratedRoad
from cmp_gym.scenarios.settings import Variation
from cmp_gym.scenarios.values import Model, NonNegative, Positive, Share, validate
from cmp_gym.scenarios.words import folded
from cmp_gym.traffic.features import Observation
from cmp_gym.traffic.network import Network

FREE_WAIT = 60  # s of standstill before wait_penalty applies
Count = Annotated[int, Field(ge=1)]
GENERALIST, GENERATED = "generalist", "worlds"  # an algorithm, and the scenario that only it has
OWN_ALGORITHMS = ("ppo", "dqn", "ppo-central", GENERALIST)  # the others are methods
_CONFIGURATIONS = {"q": "colight", "dqn": "mplight", "ppo": "mappo"}  # for a method without a file, by its learner


def _algorithm(name: str) -> str:
    if ":" not in name and folded(name) not in (*OWN_ALGORITHMS, *METHODS):
        raise ValueError(f"it should be {', '.join((*OWN_ALGORITHMS, *METHODS))} or module:Class")
    return name if ":" in name else str(folded(name))


class Range(Model):
    """A setting that is drawn uniformly for each episode."""

    low: float = Field(description="The lowest value, in the setting's unit.")
    high: float = Field(description="The highest value.")
    size: Count | None = Field(None, description="For a setting that is a list, how many values to draw.")

    def draw(self, rng: np.random.Generator) -> Any:
        return np.round(rng.uniform(self.low, self.high, self.size), 2).tolist()


class Shaping(Model):
    """Reward shaping: penalties, a team reward and a scale on top of the environment's reward.

    The penalties are in vehicle-seconds for each second of the step, like the reward ``delay``.

    Example:
        >>> env = SignalVecEnv("arterial", 8, "fast", shaping=Shaping(scale=0.01, crowding_penalty=1))
    """

    scale: Positive = Field(default=1, description="The factor on the shaped reward.")
    wait_penalty: NonNegative = Field(
        default=0,
        description="The weight of each minute, up to four, by which a movement's longest wait exceeds 60 s. "
        "It keeps a minor movement from being starved.",
    )
    crowding_penalty: NonNegative = Field(
        default=0,
        description="The weight of each movement's count² / storage. Without it, a policy learns to hold traffic "
        "outside a full entry, where it is not sensed.",
    )
    teamwork: Share = Field(default=0, description="The share of a signal's reward that is the mean over all signals.")

    def apply(self, rewards: np.ndarray, obs: Observation, network: Network) -> np.ndarray:
        """The shaped form of ``rewards`` [..., S], for the step that ended in ``obs``."""
        overdue = np.clip(obs["wait"] / FREE_WAIT - 1, 0, 4)
        crowded = obs["count"] ** 2 / network.storage
        penalty = network.signal_sum(self.wait_penalty * overdue + self.crowding_penalty * crowded)
        own = rewards - network.timing.decision_interval * penalty
        return self.scale * (own + self.teamwork * (own.mean(axis=-1, keepdims=True) - own))


class TrainSettings(Model):
    """The keys of a training configuration."""

    description: str = Field("", description="What `cmp-gym list` says of the configuration.")
    algorithm: Annotated[str, AfterValidator(_algorithm)] = Field(
        description="`ppo`, `dqn`, `ppo-central`, `generalist`, a learned baseline, or your method as `file.py:Class`."
    )
    learner: str = Field(
        "", description="For a method, a learner in place of its own: `q`, `ppo`, or yours as `file.py:Class`."
    )
    scenario: str = Field(
        "arterial",
        description="Where to train. `--scenario` drops the file's `settings`, `randomise` and `validation`.",
    )
    engine: Literal["sumo", "fast"] = Field("fast", description="The engine to train on.")
    settings: dict[str, Any] = Field({}, description="Settings of the scenario.")
    randomise: dict[str, Range] = Field({}, description="Settings that are drawn anew for each episode.")
    demand_variation: Variation = Field(
        0.1, description="That setting for the training episodes on an imported network. Validation does not vary."
    )
    seed: int = Field(FIRST_TRAINING_SEED, ge=FIRST_TRAINING_SEED, lt=2**31, description="The training seed.")
    samples: Count = Field(description="Decisions of one signal to learn from; of all signals for `ppo-central`.")
    envs: Annotated[Count, Field(le=4096)] | Literal["auto"] = Field(
        96, description="Parallel environments. `auto` runs about 256 signals at once."
    )
    shaping: Shaping = Field(Shaping(), description="Reward shaping.")
    hidden: Count = Field(32, le=1024, description="The width of the hidden layers.")
    learning_rate: Positive = Field(1e-3, description="The first learning rate. It falls linearly to a twentieth.")
    hyperparameters: dict[str, float | int | bool] = Field({}, description="Values that are passed to the learner.")
    on_sumo: dict[str, Any] = Field({}, description="Keys that replace the others when the engine is SUMO.")
    on_imported: dict[str, Any] = Field(
        {}, description="Keys that replace the others on the fast engine when `--scenario` names an imported network."
    )
    start: str = Field("", description="The agent whose weights are fine-tuned, as with `--from`.")
    fine_tuning: dict[str, Any] = Field(
        {},
        description="Keys that replace the others when there is a `start`, "
        "unless the file trains on the generated networks as it stands.",
    )
    evaluations: Count = Field(20, description="How many times the policy is validated during the run.")
    validation_seeds: Count = Field(
        4, le=1000, description="How many seeds to validate on, from 1,000,000. Training draws its own from 2,000,000."
    )
    validation: list[dict[str, Any]] = Field(
        [{}], min_length=1, description="The cases to validate on, each as settings on top of `settings`."
    )

    def episode_settings(self) -> dict[str, Any]:
        """Of the episodes that are learned from. Their rewards are true, whatever the sensors report."""
        if self.scenario == GENERATED:
            return self.settings
        is_imported = not isinstance(load_scenario(self.scenario, self.settings).road, GeneratedRoad)
        return {"true_rewards": True, "demand_variation": self.demand_variation * is_imported} | self.settings


def _absolute(reference: str, folder: Path) -> str:
    """``file.py:Class`` with an absolute path, so that a run finds it from anywhere. Other names stay as they are."""
    file, _, name = reference.rpartition(":")
    return f"{(folder / Path(file).expanduser()).resolve()}:{name}" if file.endswith(".py") else reference


def load_training(name: str, changes: Mapping[str, Any], as_it_is: bool = False) -> TrainSettings:
    """``name`` may be a method's ``module:Class``. ``changes`` holds keys, and settings of the scenario.

    The file's own settings, draws and validation are dropped for another scenario, or with ``as_it_is``.
    """
    if re.fullmatch(r".+:\w+", name) and not Path(name).is_file():
        changes = {"algorithm": _absolute(name, Path.cwd()), **changes}
        name = _CONFIGURATIONS.get(_own_learner(name), _CONFIGURATIONS["q"])
    path, config = read_configuration(name, TrainSettings, training=True)
    keys = config.model_dump() | {"settings": located(config.settings, path)}
    keys |= {key: _absolute(getattr(config, key), path.parent) for key in ("algorithm", "learner")}
    if Path(config.scenario).suffix:
        keys["scenario"] = str(path.parent / config.scenario)
    own = {key: value for key, value in changes.items() if key in TrainSettings.model_fields}
    # A variation that the user gives holds on any road, and for validation too.
    settings = {key: value for key, value in changes.items() if key not in own or key == "demand_variation"}
    if "scenario" in own:
        own["scenario"] = builtin_name(str(own["scenario"]), "envs")
    if "learner" in own:
        own["learner"] = _absolute(str(own["learner"]), Path.cwd())
    imported = False
    if as_it_is or own.get("scenario", config.scenario) != config.scenario:
        reward = {key: value for key, value in config.settings.items() if key == "reward"}
        keys |= {"settings": reward, "randomise": {}, "validation": [{}]}
        imported = not isinstance(load_scenario(own["scenario"], settings).road, GeneratedRoad)
    if folded(own.get("engine", keys["engine"])) == "sumo":
        keys = _replaced(keys, config.on_sumo)
    elif imported:
        keys = _replaced(keys, config.on_imported)
    is_whole_recipe = config.scenario == GENERATED and not own.keys() & {"start", "scenario"}
    if own.get("start", config.start) and not is_whole_recipe:
        keys = _replaced(keys, config.fine_tuning)
    if own.keys() & {"algorithm", "learner"} and _has_other_learner(keys, keys | own):
        keys["hyperparameters"] = {}  # they are those of the file's learner
    config = validate(
        TrainSettings, _replaced(keys, own) | {"on_sumo": {}, "on_imported": {}, "fine_tuning": {}}, "key"
    )
    _check(config, name, "scenario" in own or is_whole_recipe)
    return _with_settings(config, settings)


def _own_learner(method: str) -> Any:
    return getattr(method_class(method), "learner", "")


def _has_other_learner(file: Mapping[str, Any], run: Mapping[str, Any]) -> bool:
    """Whether a run names another learner than its configuration file has, or its method brings the user's own."""
    learners = []
    for keys in (file, run):
        algorithm = str(keys["algorithm"])
        if algorithm not in METHODS and ":" not in algorithm:
            return False
        learners.append(keys["learner"] or _own_learner(algorithm))
    return learners[0] != learners[1] and bool(run["learner"] or learners[1] not in _CONFIGURATIONS)


def _replaced(keys: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """``hyperparameters`` and ``shaping`` are changed entry by entry, and any other key as a whole."""
    changed = {**keys, **changes}
    for key in ("hyperparameters", "shaping"):
        if isinstance(changes.get(key), dict):
            changed[key] = keys[key] | changes[key]
    return changed


def _check(config: TrainSettings, name: str, scenario_is_meant: bool) -> None:
    if config.algorithm == GENERALIST and config.engine == "sumo":
        raise InputError("generalist trains on the fast engine only. Its policy then runs on both.")
    if config.algorithm != GENERALIST and config.start:
        raise InputError(f"Only generalist can be fine-tuned, and {name} trains from scratch. Leave out --from.")
    if config.start and config.scenario == GENERATED and not scenario_is_meant:
        raise InputError("Name the network to fine-tune on, with --scenario.")
    if config.learner and config.algorithm in OWN_ALGORITHMS:
        raise InputError(f"{config.algorithm} has a fixed learner. Choose one only for a method, such as mappo.")


def _with_settings(config: TrainSettings, settings: Mapping[str, Any]) -> TrainSettings:
    """A setting that the user gives holds throughout, so it is neither drawn nor varied for validation."""

    def others(values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in values.items() if key not in spelled_out(settings)}

    distinct_cases = {repr(case): case for case in map(others, config.validation)}
    changed = {
        "settings": {**others(config.settings), **settings},
        "randomise": others(config.randomise),
        "validation": list(distinct_cases.values()),
    }
    return config.model_copy(update=changed)
