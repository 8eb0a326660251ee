"""Agents by scenarios: the table for a paper, interquartile means and performance profiles."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cmp_gym._errors import InputError, unknown
from cmp_gym.engines.metrics import METRICS
from cmp_gym.experiments.analysis.across_cases import clear_leader, interquartile_mean, profile
from cmp_gym.experiments.analysis.results import Folder
from cmp_gym.experiments.analysis.statistics import across_runs
from cmp_gym.reporting.formatting import number, seed_range
from cmp_gym.reporting.metrics import HIGHER, LOWER, describe, shown_metrics
from cmp_gym.reporting.style import Picture, colours, short_names
from cmp_gym.reporting.tables import Table, latex_text

_LINES = "-", "--", ":", "-."


def check_metrics(folder: Folder, metrics: Sequence[str]) -> None:
    for metric in metrics:
        if metric not in METRICS:
            raise unknown("metric", metric, METRICS)
        if folder.episodes[metric].isna().all():
            raise InputError(f"No episode in {folder.path} has the metric {metric}.")


def paper_table(folder: Folder) -> str:
    """One booktabs table: a row for each agent, a column for each case, and a block for each metric."""
    cases, blocks = folder.cases, []
    for metric in shown_metrics(folder):
        shown, columns = describe(folder, metric), []
        for case in cases:
            values = {agent: shown.unit.of(own) for agent, own in folder.by_agent(case, metric).items()}
            means = {agent: across_runs(own) for agent, own in values.items()}
            largest = max((abs(own.mean) for own in means.values() if own.n), default=0)
            cells = {agent: latex_text(number(*own[:2], largest)) for agent, own in means.items() if own.n}
            if shown.best in (LOWER, HIGHER) and (best := clear_leader(values, shown.best == LOWER)):
                cells[best] = f"\\textbf{{{cells[best]}}}"
            columns.append(cells)
        rows = [[latex_text(agent), *(cells.get(agent, "--") for cells in columns)] for agent in folder.names]
        heading = f"\\multicolumn{{{len(cases) + 1}}}{{l}}{{\\emph{{{latex_text(shown.label)}}}}}"
        blocks.append("".join(" & ".join(row) + " \\\\\n" for row in [[heading], *rows]))
    runs = f"engine {folder.manifest['plan']['engine']}, {seed_range(folder.manifest['seeds'])}"
    return (
        f"% Needs \\usepackage{{booktabs}}. Means with 95% intervals; {runs}.\n"
        "% Bold: its paired 95% interval against every other agent excludes 0.\n"
        f"\\begin{{tabular}}{{l{'r' * len(cases)}}}\n\\toprule\n{' & '.join(map(latex_text, ['agent', *cases]))} \\\\\n"
        + "".join(f"\\midrule\n{block}" for block in blocks)
        + "\\bottomrule\n\\end{tabular}\n"
    )


def _scores(folder: Folder) -> dict[str, np.ndarray]:
    """For the agents that ran on every case: the first metric over the best mean on its case, so that 1 is best."""
    metric = shown_metrics(folder)[0]
    best, tables = describe(folder, metric).best, [folder.by_agent(case, metric) for case in folder.cases]
    agents = [name for name in folder.names if all(name in own and own[name].notna().any(axis=None) for own in tables)]
    if len(tables) < 2 or len(agents) < 2 or best not in (LOWER, HIGHER):
        return {}
    width = max(own[agent].size for own in tables for agent in agents)
    values = np.full((len(agents), len(tables), width), np.nan)
    for (a, agent), (c, own) in product(enumerate(agents), enumerate(tables)):
        values[a, c, : own[agent].size] = own[agent].to_numpy().ravel()
    if np.nanmin(values) <= 0:
        return {}
    values = values if best == LOWER else 1 / values
    return dict(zip(agents, values / np.nanmean(values, axis=2).min(axis=0)[:, None], strict=True))


def interquartile_means(folder: Folder) -> Iterator[Table]:
    if scores := _scores(folder):
        rows = [[agent, *(f"{value:.2f}" for value in interquartile_mean(own))] for agent, own in scores.items()]
        name = describe(folder, shown_metrics(folder)[0]).name
        note = (
            "The mean of the middle half of all episodes. 1 is the best agent's mean on each case, and more is worse."
        )
        header = ["agent", "interquartile mean", "95% interval from", "to"]
        yield Table("interquartile-means", f"All cases: {name} against the best agent's", header, rows, note)


def performance_profiles(folder: Folder) -> Iterator[Picture]:
    if not (scores := _scores(folder)):
        return
    everything, colour, names = np.concatenate(list(scores.values())), colours(scores), short_names(scores)
    limits = np.geomspace(np.nanmin(everything) / 1.01, min(np.nanmax(everything), 10) * 1.01, 400)
    figure = Figure((8, 3.8))
    ax = figure.subplots()
    for k, (agent, own) in enumerate(scores.items()):
        ax.plot(limits, 100 * profile(own, limits), color=colour[agent], ls=_LINES[k % 4], label=names[agent])
    name = describe(folder, shown_metrics(folder)[0]).name
    ax.set(xscale="log", xlabel=f"{name} against the best agent's mean on that case", ylabel="episodes, %")
    ax.xaxis.set_major_locator(MaxNLocator(10, steps=[1, 2, 5, 10]))  # a logarithmic axis has no tick between 1 and 2
    ax.xaxis.set_major_formatter("{x:.4g}")
    ax.minorticks_off()
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, handlelength=3, ncols=1 + len(scores) // 18)
    caption = (
        "Performance profiles: the share of an agent's episodes, over all cases, that are within a factor of the best."
    )
    yield Picture("profiles", caption, figure)
