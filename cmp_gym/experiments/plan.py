"""Resolves a study into cases and agents, and finds the user's mistakes before anything runs."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from cmp_gym._errors import InputError, unknown
from cmp_gym._saving import versions
from cmp_gym.agents.named_files import named_files
from cmp_gym.agents.registry import AgentSource, AgentSpec, label_of, resolve
from cmp_gym.agents.simple import InsideSumo
from cmp_gym.agents.user_modules import module_digests
from cmp_gym.engines.fast.limits import check_own_programs, check_road, unmodelled
from cmp_gym.engines.metrics import METRICS
from cmp_gym.envs.rewards import make_reward
from cmp_gym.experiments.data import import_all, scenario_in
from cmp_gym.experiments.jobs import NOT_COMPARED, Case
from cmp_gym.experiments.learning import planned_runs
from cmp_gym.experiments.naming import Named, pooled, split_name
from cmp_gym.experiments.retiming import RETIMED
from cmp_gym.experiments.settings import MAX_EPISODES, Grid, Steps, Study, Values
from cmp_gym.experiments.vetting import Vetting
from cmp_gym.experiments.watch import DEFAULT_LIMIT, Limit
from cmp_gym.scenarios.load import located, short_name


class Plan:
    """``base`` is the study file, which its paths are relative to. ``agents`` follow the study's own.

    ``data`` is the folder of the files that it imports; by default, the study file's.
    """

    def __init__(
        self,
        name: str,
        study: Study,
        base: Path | None = None,
        agents: Sequence[AgentSource | Named] = (),
        trust: bool = False,
        limit: Limit = DEFAULT_LIMIT,
        data: Path | None = None,
    ) -> None:
        self._imported = import_all(study.imports, data or (base or Path()).parent) if study.imports else {}
        at_hand = tuple(own for own in study.scenarios if own in self._imported or own not in study.imports)
        study = study.model_copy(update={"scenarios": at_hand})
        self.name, self.study, self._base, self._trust = name, study, base, trust
        self.limit, self.vetting = limit, Vetting(limit)
        self.seeds = list(range(study.first_seed, study.first_seed + study.seeds))
        self.unmodelled: dict[str, None] = {}
        with closing(self.vetting):
            self._resolve(agents)

    def _resolve(self, agents: Sequence[AgentSource | Named]) -> None:
        name, study = self.name, self.study
        self.agents, self.pools = pooled([pair for agent in (*study.agents, *agents) for pair in self._named(agent)])
        self.grid = self.expand(study.tuning) if study.tuning else []
        tuning_seeds = study.tuning.seeds if study.tuning else 0
        cases = len(study.scenarios) * _size(study.vary)
        if cases * (len(self.agents) * study.seeds + len(self.grid) * tuning_seeds) > MAX_EPISODES:
            raise InputError(f"{name} has more than {MAX_EPISODES:,} episodes.")
        self.cases = [self._case(source, varied) for source in study.scenarios for varied in _each(study.vary)]
        other = {key: values for key, values in study.vary.items() if key != "demand"}
        self.roads = [self._case(source, varied) for source in study.scenarios for varied in _each(other)]
        if study.capacity and study.capacity.high <= study.capacity.low:
            raise InputError("capacity: high must be above low.")
        if not self.agents:
            raise InputError("Name at least one agent.")
        for metric in set(study.metrics) - set(METRICS):
            raise unknown("metric", metric, METRICS)
        self.runs = list(planned_runs(study.training, self.cases, self._base))
        self._trained = [run for run in self.runs if run.case is self.cases[0]]
        _check_names("agent", [*(a.label for a in self.agents), *(run.label for run in self._trained), *self.pools])
        if study.retime:
            self.pools[RETIMED] = [RETIMED]
        for run in self._trained:
            self.pools[run.name] = [*self.pools.get(run.name, ()), run.label]
        for name in self.pools.keys() & {agent.label for agent in self.agents}:
            raise InputError(f"The agent {name!r} is named twice. Give one another name, as in mine={name}.")
        _check_names("case", [case.name for case in self.cases])
        for case in self.cases:
            self.check(case, study.engine, self.agents)
            if study.tuning:
                self.check(case, study.tuning.engine, [*self.agents, *self.grid])
                if not case.scenario.network.corridors:
                    raise InputError(f"{case.name} has no corridor with traffic to tune for.")
            if self.runs:
                self.check(case, self.runs[0].config.engine, [])
            if study.retime:
                self.check(case, "fast", [])
            if study.capacity:
                self.check(case, study.capacity.engine, self.agents)

    def _named(self, agent: AgentSource | Named | Grid) -> list[tuple[str, AgentSpec]]:
        name, sources = (
            ("", [agent]) if isinstance(agent, Grid) else split_name(agent, self._base and self._base.parent)
        )
        return [(name, spec) for source in sources for spec in self.expand(source)]

    def expand(self, agent: AgentSource | Grid) -> list[AgentSpec]:
        source = agent.agent if isinstance(agent, Grid) else agent
        plain = resolve(source, self._trust, self._base and self._base.parent, self.vetting.load)
        specs = [with_parameters(plain, values) for values in _each(agent.grid)] if isinstance(agent, Grid) else [plain]
        if plain.batched:
            return specs
        modules = module_digests(plain.factory)
        return [replace(spec, modules=modules, files=named_files(spec.factory, spec.parameters)) for spec in specs]

    def check(self, case: Case, engine: str, agents: Sequence[AgentSpec]) -> None:
        make_reward(case.scenario.settings.reward)
        if engine == "fast":
            check_road(case.scenario)
            self.unmodelled |= dict.fromkeys(f"{case.scenario.name}: {note}" for note in unmodelled(case.scenario))
        for agent in agents:
            if agent.sumo_only and engine != "sumo":
                raise InputError(f"{agent.label} runs inside SUMO. Use engine 'sumo'.")
            if agent.factory is InsideSumo and engine != "sumo":
                check_own_programs(case.scenario)
            self.vetting.check(agent, case)

    def labels(self, names: Sequence[AgentSource]) -> set[str]:
        """Those of the agents with these names. A name that no agent has exactly stands for it with any parameters."""
        found = set()
        for name in map(label_of, names):
            matched = []
            for agents in (self.agents, self.grid, self._trained):
                labels = [agent.label for agent in agents]
                matched += (
                    [name]
                    if name in labels
                    else [a for a in labels if a.startswith((f"{name}:", f"{name},", f"{name}#"))]
                )
            if not matched:
                raise unknown("agent to redo", name, [agent.label for agent in self.agents + self.grid])
            found.update(matched)
        return found

    def _case(self, source: str, varied: dict[str, Any]) -> Case:
        settings = self.study.settings | varied
        name = source if source in self._imported else short_name(Path(self._path(source)))
        twins = [short_name(Path(self._path(other))) for other in self.study.scenarios].count(name) > 1
        label = " ".join([source if twins else name, *_assignments(varied)])
        return Case(label, self._path(source), located(settings, self._base) if self._base else settings)

    def _path(self, source: str) -> str:
        if source in self._imported:
            return scenario_in(self._imported[source])
        return str(self._base.parent / source) if self._base and Path(source).suffix else source

    def manifest(self, command: str) -> dict[str, Any]:
        free = {
            "description",
            "scenarios",
            "settings",
            "metrics",
            "seeds",
            "first_seed",
            "training",
            "retime",
            "imports",
            "published",
        }
        if self.study.takes_more_agents:
            free.add("agents")
        cases = {
            case.name: {
                "settings": case.scenario.settings.model_dump(mode="json", exclude=NOT_COMPARED),
                "files_digest": case.scenario.digest,
                "signals": case.scenario.network.n_signals,
                "horizon_s": case.scenario.horizon,
                "decision_interval_s": case.scenario.network.timing.decision_interval,
                "demand_veh_h": round(case.scenario.demand, 1),
            }
            for case in self.cases
        }
        manifest = {
            "name": self.name,
            "description": self.study.description,
            "command": command,
            "versions": versions(),
            "plan": self.study.model_dump(mode="json", exclude=free),
            "metrics": self.study.metrics,
            "seeds": self.seeds,
            "agents": {agent.label: _record(agent) for agent in self.agents},
            "grid": {agent.label: _record(agent) for agent in self.grid},
            "cases": cases,
            "not_default": {
                case.name: list(case.scenario.settings.model_dump(exclude=NOT_COMPARED, exclude_defaults=True))
                for case in self.cases
            },
            "notes": {case.name: case.scenario.notes for case in self.cases},
        }
        more: dict[str, Any] = {"unmodelled": list(self.unmodelled), "pools": self.pools}
        more["guessed"] = {c.name: own for c in self.cases if (own := getattr(c.scenario.settings, "guessed", ()))}
        more["sources"] = {agent.label: agent.source for agent in self.agents if agent.source}
        more["published"] = self.study.published and self.study.published.model_dump()
        manifest |= {key: value for key, value in more.items() if value}
        return dict(json.loads(json.dumps(manifest, default=str)))

    def default_folder(self) -> Path:
        """The same command finds the same folder, also after an edit to an agent, and another command another."""
        manifest = self.manifest("")
        names = {key: list(manifest[key]) for key in ("agents", "grid")}
        for key in ("pools", "published"):  # more training runs go into the same folder
            manifest.pop(key, None)
        digest = hashlib.sha256(json.dumps(manifest | names).encode()).hexdigest()
        return Path("results") / f"{self.name}-{digest[:8]}"


def with_parameters(agent: AgentSpec, values: Mapping[str, Any]) -> AgentSpec:
    label = agent.label + ("," if "=" in agent.label else ":") + ",".join(_assignments(values))
    return replace(agent, label=label, parameters={**agent.parameters, **values})


def _record(agent: AgentSpec) -> dict[str, Any]:
    """All that tells one version of an agent from another."""
    return {
        "parameters": {k: v for k, v in agent.parameters.items() if isinstance(v, int | float | str | list)},
        # A policy's weights are a dict too, and its digest stands for them.
        "nested_parameters": {
            k: v for k, v in agent.parameters.items() if isinstance(v, dict | None) and not agent.batched
        },
        "digest": agent.digest,
        "modules": agent.modules,
        "files": agent.files.digests,
        "every_second": agent.every_second,
    }


def _check_names(kind: str, names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"The {kind} {name!r} is named twice.")
        if not name.isprintable():
            raise InputError(f"The {kind} name {name!r} has a character that cannot be printed.")


def _assignments(values: Mapping[str, Any]) -> list[str]:
    def text(value: Any) -> str:
        return f"{value:.10g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)

    return [f"{name}={text(value)}" for name, value in values.items()]


def _listed(values: Values) -> list[Any]:
    return values.listed() if isinstance(values, Steps) else values


def _size(grid: Mapping[str, Values]) -> int:
    return math.prod(len(_listed(values)) for values in grid.values())


def _each(grid: Mapping[str, Values]) -> list[dict[str, Any]]:
    if _size(grid) > MAX_EPISODES:
        raise InputError(f"The grid over {', '.join(grid)} has more than {MAX_EPISODES:,} points.")
    return [dict(zip(grid, point, strict=True)) for point in product(*map(_listed, grid.values()))]
