"""The command that converts foreign files. It imports late, so that ``--help`` is quick."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cmp_gym.cli.printing import say


def import_files(
    source: Annotated[Path, Argument(help="A CityFlow roadnet or config.")],
    out: Annotated[Path, Option(help="A new or empty folder.")],
    demand: Annotated[str | None, Option(metavar="FILE", help="The flow file; a config names its own.")] = None,
) -> None:
    """Convert a network to plain SUMO files and a scenario file."""
    from cmp_gym.importers.folder import SCENARIO, import_into

    converted, network = import_into(out, source, demand)
    say("Read", *(f"  {line}" for line in converted.read))
    say("Changed or left out", *(f"  {line}" for line in converted.notes))
    say(
        f"Wrote {out / SCENARIO}: {network.n_signals} signals to control, {network.n_movements} movements.",
        f"Next: cmp-gym compare {shlex.quote(str(out / SCENARIO))} --agents native greedy c-mp-plus",
    )
