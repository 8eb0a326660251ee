"""The script that runs SUMO for a census. It imports nothing of ours, so that it starts quickly."""

import json
import os
import sys
import threading
from collections import Counter
from pathlib import Path
from typing import Any


def take(sumo: Any, request: dict[str, Any], seed: int) -> Counter[tuple[str, ...]]:
    """The vehicles of one run, by their class and the edges that they drove or still mean to."""
    simulation, vehicle = sumo.simulation, sumo.vehicle
    first_edge: dict[str, int] = {}
    found: Counter[tuple[str, ...]] = Counter()

    def note(name: str, ended: bool) -> None:
        edges = vehicle.getRoute(name)[first_edge.pop(name, 0) : vehicle.getRouteIndex(name) + 1 if ended else None]
        found[(vehicle.getVehicleClass(name), *edges)] += 1

    sumo.start(["sumo", *request["arguments"], f"--seed={seed}"])
    loaded = 0
    for _ in range(request["steps"]):
        sumo.simulationStep()
        for name in simulation.getDepartedIDList():
            first_edge[name] = max(vehicle.getRouteIndex(name), 0)
        for name in simulation.getArrivedIDList():
            note(name, True)
        loaded += simulation.getLoadedNumber()
        if loaded > request["limit"]:
            sys.exit(f"Error: The demand has more than {request['limit']:,} vehicles, which is the limit.")
    for name in (*first_edge, *simulation.getPendingVehicles()):
        note(name, False)
    sumo.close()
    return found


def main() -> None:
    import libsumo

    # The owner holds the other end of the pipe, and may be killed.
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
    request = json.loads(Path("request.json").read_bytes())
    runs: list[Counter[tuple[str, ...]]] = []
    for seed in request["seeds"]:
        try:
            runs.append(take(libsumo, request, seed))
        except (libsumo.TraCIException, libsumo.FatalTraCIError) as error:
            sys.exit(f"Error: {error}")
        if sum(run.total() for run in runs) >= request["enough"] or runs[0] in runs[1:]:
            break
    total = sum(runs, Counter[tuple[str, ...]]())
    Path("answer.json").write_text(json.dumps([[count / len(runs), *key] for key, count in total.items()]))


if __name__ == "__main__":
    main()
