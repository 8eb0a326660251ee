"""The commands that simulate into a folder. Each imports late, so that ``--help`` is quick."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from cmp_gym._errors import InputError
from cmp_gym.cli import options as o
from cmp_gym.cli.printing import echo, print_summary, progress_bar
from cmp_gym.experiments import DEFAULT_TIMEOUT

if TYPE_CHECKING:
    from cmp_gym.experiments.spec.request import Request


def compare(
    context: Context,
    scenario: o.Scenario,
    agents: Annotated[
        list[str] | None,
        Option(
            help="One or more agents: a name, name:key=value, module:Class, an agent file, or the folder of a training "
            "run or a timing plan. NAME=agent gives one a short name, and training runs that share a name are pooled. "
            "[default: q-mp c-mp]"
        ),
    ] = None,
    seeds: o.Seeds = 10,
    first_seed: o.FirstSeed = 0,
    engine: o.Engine = "sumo",
    settings: o.Set = None,
    jobs: o.Jobs = None,
    out: o.Out = None,
    scheduler: o.Scheduler = None,
    trust: o.Trust = False,
    timeout: o.Timeout = DEFAULT_TIMEOUT,
    redo: o.Redo = None,
) -> None:
    """Run agents on the same traffic, and compare each with the first."""
    from cmp_gym.experiments.spec.request import comparison

    agents = agents or ["q-mp", "c-mp"]
    options = {"trust": trust, "timeout": timeout, "redo": redo or ()}
    request = comparison(scenario, agents, seeds, first_seed, engine, o.assigned(settings), **options)
    _run(context, request, out, jobs, scheduler)


def study(
    context: Context,
    name: o.Config,
    engine: o.ForcedEngine = None,
    seeds: Annotated[int | None, Option(help="Use this many seeds in every stage.")] = None,
    settings: o.Set = None,
    jobs: o.Jobs = None,
    out: o.Out = None,
    scheduler: o.Scheduler = None,
    trust: o.Trust = False,
    timeout: o.Timeout = DEFAULT_TIMEOUT,
    redo: o.Redo = None,
    data: Annotated[Path | None, Option(help="The folder of the files that the study imports.")] = None,
    runs: Annotated[
        int | None, Option(help="How many training runs of each learning method. 0 leaves them out.")
    ] = None,
) -> None:
    """Run a study file: every agent on every scenario, setting and seed."""
    from cmp_gym.experiments.spec.request import study_file
    from cmp_gym.paper.settings import PaperStudy

    options = {"trust": trust, "timeout": timeout, "redo": redo or ()}
    request = study_file(name, PaperStudy, engine, seeds, o.assigned(settings), runs, data, **options)
    _run(context, request, out, jobs, scheduler)


def tune(
    context: Context,
    scenario: o.Scenario,
    engine: o.ForcedEngine = None,
    seeds: Annotated[int, Option(help="How many seeds to tune on. As many others confirm the choice.")] = 5,
    settings: o.Set = None,
    jobs: o.Jobs = None,
    out: o.Out = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Tune C-MP's alpha and beta for a scenario: find their Pareto set, and recommend a pair."""
    from cmp_gym.experiments.spec.request import tuning

    _run(context, tuning(scenario, engine, seeds, o.assigned(settings)), out, jobs, scheduler)


def _run(
    context: Context,
    request: "Request",
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    from cmp_gym.experiments.execution.stages import run_experiment
    from cmp_gym.experiments.spec.resolve import resolve_request
    from cmp_gym.experiments.storage.episodes import FAILURES
    from cmp_gym.experiments.storage.manifest import default_folder
    from cmp_gym.paper.report import paper_supplement
    from cmp_gym.paper.study import paper_stage
    from cmp_gym.reporting.report import REPORT, write_report
    from cmp_gym.retiming.retime import retiming_stage

    experiment = resolve_request(request)
    redo_changed = out is None  # the default folder is this command's alone, so an edited agent needs no --redo
    out = out or default_folder(experiment)
    with progress_bar() as progress:
        run_experiment(
            experiment,
            out,
            context.obj,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            before_main=retiming_stage(experiment),
            at_end=paper_stage(experiment),
            redo_changed=redo_changed,
        )
        summary = write_report(out, paper_supplement)
    print_summary(summary)
    echo(f"Report: {out / REPORT}")
    if (out / FAILURES).exists():
        raise Exit(1)


def train(
    context: Context,
    name: Annotated[
        str, Argument(help="A built-in configuration's name, a YAML file, or your own method as module:Class.")
    ] = "",
    out: Annotated[
        Path | None, Option(help="The run's folder, by default under runs/. The same command resumes the run.")
    ] = None,
    scenario: Annotated[str | None, Option(help="Train on this scenario instead of the configuration's own.")] = None,
    engine: Annotated[str | None, Option(help="The simulator to train on: sumo or fast.")] = None,
    seed: Annotated[int | None, Option(help="The training seed, 1,000,000 or more.")] = None,
    samples: Annotated[int | None, Option(help="How many decisions to learn from.")] = None,
    settings: o.Set = None,
    start: Annotated[
        str | None, Option("--from", help="Fine-tune this policy: generalist, generalist-v2, or a run of either.")
    ] = None,
) -> None:
    """Train a policy. You can then give its folder to --agents."""
    from cmp_gym.training.loop import engine_of
    from cmp_gym.training.loop import train as run
    from cmp_gym.training.settings import GENERALIST, load_training

    if start and not name:
        name = start if start == "generalist-v2" else GENERALIST
    if not name:
        raise InputError("Name what to train, such as ppo or generalist. 'cmp-gym list' shows all.")
    given = {"scenario": scenario, "engine": engine, "seed": seed, "samples": samples, "start": start}
    changes = {key: value for key, value in given.items() if value is not None} | o.assigned(settings)
    config = load_training(name, changes)
    out = out or Path("runs") / f"{Path(name.rpartition(':')[2]).stem}-{Path(config.scenario).stem}-{config.seed}"
    if (
        first_engine := engine_of(out)
    ) and first_engine != config.engine:  # a resumed run keeps its engine, unless told otherwise
        config = load_training(name, {"engine": first_engine} | changes)
    with progress_bar() as progress:

        def update(done: int, best: float | None) -> None:
            progress(f"best travel time {best:.1f} s" if best else "training", done, config.samples)

        record = run(config, out, context.obj, update)
    best = record["best"]
    echo(f"Best on the validation seeds: travel time {best['travel_time_s']:.1f} s, after {best['samples']:,} samples.")
    if on_sumo := record.get("on_sumo"):
        echo(f"Its delay is {best['delay_s']:.1f} s on the fast engine, and {on_sumo['delay_s']:.1f} s on SUMO.")
    echo(f"The policy is in {out}. Give that folder to --agents.")
