"""The command that retimes signals. It imports late, so that ``--help`` is quick."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from cmp_gym.cli import options as o


def retime(
    context: Context,
    scenario: Annotated[
        list[str],
        Argument(
            help="A scenario. For plans by time of day, one for each period, or the folder of import --period all."
        ),
    ],
    out: Annotated[Path, Option(help="A new or empty folder for the plan. The same command resumes the search.")],
    control: Annotated[
        str | None, Option(metavar="actuated|fixed", help="How the signals run. By default, each keeps its kind.")
    ] = None,
    cycle: Annotated[
        str | None, Option(metavar="MIN:MAX[:STEP]", help="The cycle lengths to try, in s. [default: 40:180:5]")
    ] = None,
    half_cycles: Annotated[bool, Option("--half-cycles", help="Let a signal run at half of its zone's cycle.")] = False,
    zone: Annotated[
        list[str] | None, Option(metavar="ID,ID,...", help="Signals that must share a cycle. It may be repeated.")
    ] = None,
    lock: Annotated[
        list[str] | None, Option(metavar="ID", help="A signal that keeps its timing. It may be repeated.")
    ] = None,
    stop_weight: Annotated[float, Option(help="The seconds of delay that a stop counts as.")] = 0,
    main_street_weight: Annotated[
        float, Option(help="What the main street's through traffic counts as, against 1 for the rest.")
    ] = 1,
    adaptive: Annotated[
        str, Option(metavar="AGENT", help="The adaptive control that the memo compares.")
    ] = "generalist-v2",
    cost: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="A unit cost of the memo: time, fuel, hours or currency. It may be repeated."),
    ] = None,
    settings: o.Set = None,
    runs: Annotated[
        int | None,
        Option(min=100, help="How many simulations the search uses. [default: 400 to 2,400, fewer for more traffic]"),
    ] = None,
    seeds: Annotated[int, Option(min=0, help="How many seeds confirm the plan on SUMO. 0 skips that.")] = 3,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Search for the signal timing with the least delay, confirm it on SUMO, and write timing sheets and a memo."""
    from cmp_gym.agents.loading.registry import parse_assignments
    from cmp_gym.cli.retiming_steps import Retiming
    from cmp_gym.reporting.retiming.alternatives import Costs
    from cmp_gym.retiming.constraints import Constraints
    from cmp_gym.retiming.periods import periods_of
    from cmp_gym.scenarios.values import validate

    given: dict[str, object] = {"control": control and control.lower(), "cycle": cycle, "half_cycles": half_cycles}
    given |= {"zone": zone or ()}
    given |= {"lock": ",".join(lock or ()), "stop_weight": stop_weight, "main_street_weight": main_street_weight}
    constraints = validate(Constraints, given, "option")
    costs = validate(Costs, parse_assignments(cost or [], "--cost"), "--cost")
    steps = Retiming(context.obj, o.assigned(settings), constraints, costs, adaptive, runs, seeds, jobs, scheduler)
    if not steps.run(periods_of(scenario), out):
        raise Exit(1)
