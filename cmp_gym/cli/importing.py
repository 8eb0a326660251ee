"""The command that converts foreign files. It imports late, so that ``--help`` is quick."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cmp_gym._words import plural
from cmp_gym.cli.printing import echo


def import_files(
    source: Annotated[
        Path, Argument(help="A Synchro UTDF file, a count sheet, an .osm extract, or a CityFlow roadnet or config.")
    ],
    out: Annotated[Path, Option(help="A new or empty folder for the converted files.")],
    demand: Annotated[
        str | None,
        Option(
            metavar="FILE_OR_VEH_H",
            help="The demand: a count sheet, a CityFlow flow file, or a total in veh/h from which trips are guessed.",
        ),
    ] = None,
    junction: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=ID]", help="A junction's name in the counts, and its id in the network. It may be repeated."
        ),
    ] = None,
    day: Annotated[str | None, Option(help="Which day of the counts to use. [default: the busiest]")] = None,
    period: Annotated[
        str | None,
        Option(
            help="Which period of the counts to use: am, midday, pm, night, 16:30 or 07:00-09:00. With all, each of "
            "the first four gets a folder, for retime. [default: the peak hour]"
        ),
    ] = None,
    columns: Annotated[
        Path | None, Option(metavar="FILE", help="A YAML file that says what the columns of a count sheet hold.")
    ] = None,
) -> None:
    """Convert a network or counts to plain SUMO files and a scenario file."""
    from cmp_gym.importers.counts.choice import Choice
    from cmp_gym.importers.folder import MAP, SCENARIO, account, import_into
    from cmp_gym.importers.whole_day import ALL, import_periods
    from cmp_gym.reporting.inspection import network_map
    from cmp_gym.scenarios.schedule import SCHEDULE

    choice, draw = Choice(junction or (), day, period, columns), lambda scenario: network_map(scenario, "png")
    if (period or "").strip().lower() == ALL:
        accounts, schedule = import_periods(out, source, demand, choice, draw)
        for name, own in accounts.items():
            echo(f"{out / name}:", *account(own).splitlines(), "")
        echo(*(f"{days}, {start} to {end}: {name}" for days, start, end, name in schedule.spans()))
        echo(
            f"You can edit those times in {out / SCHEDULE}.",
            f"Next: cmp-gym retime {shlex.quote(str(out))} --out plans",
        )
        return
    converted, scenario = import_into(out, source, demand, choice, draw)
    network = scenario.network
    echo(*account(converted).splitlines())
    echo(
        f"Wrote {out / SCENARIO}: {plural(network.n_signals, 'signal')} to control, "
        f"{plural(network.n_movements, 'movement')}. Check them on {out / MAP}.",
        f"Next: cmp-gym compare {shlex.quote(str(out / SCENARIO))} --agents native greedy generalist-v2 --seeds 3",
    )
