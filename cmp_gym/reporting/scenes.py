"""The data behind a report's map, time-space diagrams and replay. The scripts in ``page/`` draw them."""

import base64
import gzip
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cmp_gym.envs.filming import UNIT, Film
from cmp_gym.experiments.movements import LEVELS
from cmp_gym.experiments.results import Folder

MOST_SAMPLES, FEWEST_FRAMES = 3_500_000, 60  # in all of a page's films, which then take about 3 MB
MOST_AGENTS = 24
_COLUMNS = ("volume_veh_h", "delay_s", "p95_queue_veh", "max_wait_s")


def scenes(folder: Folder) -> Iterator[dict[str, Any]]:
    """One for each case that has a drawing and figures. Its bulk is packed."""
    cases = [case for case in folder.cases if "drawing" in folder.roads.get(case, {})]
    for case in cases:
        road, rows = folder.roads[case], folder.movements[folder.movements["case"] == case]
        agents = [
            {"name": name, **{column: [None if x != x else x for x in own[column]] for column in _COLUMNS}}
            for name, own in list(rows.groupby("agent", sort=False))[:MOST_AGENTS]
        ]
        if agents:
            levels = [[level, most] for level, most in LEVELS.items() if most < np.inf]
            facts = {key: road[key] for key in ("signal", "name", "turns")} | {"agents": agents, "levels": levels}
            films = _fitted(folder.films(case), MOST_SAMPLES // len(cases))
            yield {
                "name": case,
                "road": _packed(json.dumps(facts | road["drawing"], separators=(",", ":")).encode()),
                "seed": folder.manifest["seeds"][0],
                "films": [_film(name, film) for name, film in films],
            }


def _fitted(films: Mapping[str, Film], samples: int) -> Iterator[tuple[str, Film]]:
    """All of one length. They get shorter to fit, and then fewer."""
    rates = np.cumsum([film.steps.shape[1] / len(film.aspects) for film in films.values()])
    for k, (name, film) in enumerate(films.items()):
        frames = min(max(samples / max(rates[-1], 1), FEWEST_FRAMES), *(len(own.aspects) for own in films.values()))
        if k < 2 or rates[k] * int(frames) <= samples:
            yield name, film.cut(int(frames))


def _film(name: str, film: Film) -> dict[str, Any]:
    arrays = film.tracks.astype("<i4"), film.steps, film.aspects
    sizes = {"frames": len(film.aspects), "tracks": len(film.tracks), "samples": film.steps.shape[1], "unit": UNIT}
    return {"name": name, "start": float(film.start), **sizes, "data": _packed(b"".join(a.tobytes() for a in arrays))}


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 5, mtime=0)).decode()
