"""The figures, tables and page that `reproduce` writes. They keep the paper's numbering of users, from 1."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from randproj_mpi.errors import counted
from randproj_mpi.io import durable, files, runs
from randproj_mpi.network.topologies import ring_of_cliques
from randproj_mpi.paper import instance
from randproj_mpi.paper.claims import Verdict
from randproj_mpi.paper.comparison import OPTIMUM_TOL, Errata, Trace
from randproj_mpi.paper.experiment import (
    ALGORITHMS,
    GROUPS,
    ITERATIONS,
    LARGE,
    RECORD_EVERY,
    RECORDED,
    SMALL,
    Evaluation,
    step_name,
)
from randproj_mpi.paper.printed import PRINTED
from randproj_mpi.report import plots
from randproj_mpi.report.networks import network_figure
from randproj_mpi.report.page import Page

_STEPS = (LARGE, SMALL)


def _behaviour(evaluation: Evaluation, method: str, measure: str, whole: bool) -> Figure:
    figure, panels = plots.panels(1, 2, share_y=True)
    for index, step in enumerate(_STEPS):
        run = evaluation[method, step]
        values = run.of(measure).sum(axis=1) if whole else run.of(measure)[:, 0]
        for axes, along in zip(panels, (RECORDED, 1000 * run.seconds), strict=True):
            plots.curve(axes, along, values, index, f"step {step_name(step)}")
    panels[0].set(xlabel="iteration k", ylabel=f"{measure}(k)" if whole else f"{measure}₁(k)")
    panels[1].set(xlabel="elapsed time (ms)")
    if measure == "D":
        plots.logarithmic(*panels)
    plots.legend(figure)
    return figure


def gap_figure(optimum: float, traces: dict[str, Trace]) -> Figure:
    figure, panels = plots.panels(2, 3, share_y=True)
    for index, (name, trace) in enumerate(traces.items()):
        rows = abs(trace.objective / optimum - 1), trace.violation
        for axes, (values, cost) in zip(panels, product(rows, trace[:3]), strict=True):
            plots.curve(axes, cost, values, index, name)
            axes.set_xscale("log")
    for axes, label in zip(panels, 2 * ["iterations", "projections onto one ball", "seconds"], strict=True):
        axes.set_xlabel(label)
    panels[0].set_ylabel("relative gap to the optimum")
    panels[3].set_ylabel("largest violation")
    plots.logarithmic(*panels[:3])
    plots.logarithmic(*panels[3:])
    plots.legend(figure)
    return figure


def _table(evaluation: Evaluation, method: str) -> dict[str, Any]:
    columns: dict[str, Any] = {"group": range(1, len(GROUPS) + 1)}
    for step, measure in product(_STEPS, "FD"):
        columns[f"{measure}_step_{step:g}"] = evaluation[method, step].groups(measure).tolist()
        columns[f"paper_{measure}_step_{step:g}"] = PRINTED[method, step][measure]
    return columns


def _tables(page: Page, evaluation: Evaluation) -> None:
    for number, (method, algorithm) in enumerate(ALGORITHMS.items(), 1):
        columns = _table(evaluation, method)
        rows = list(zip(*columns.values(), strict=True))
        with durable.replacing(page.folder / f"table-{number}.csv") as stream:
            stream.write(files.to_csv([columns, *rows]).encode())
        page.heading(f"Table {number}: {algorithm} after {ITERATIONS} iterations, beside the paper's values")
        names = [
            f"{who}{measure}, {step_name(step)}" for step, measure in product(_STEPS, "FD") for who in ("", "paper's ")
        ]
        totals = ["all", *np.sum(rows, axis=0)[1:]]
        page.table(["group", *names], [[row[0], *(f"{value:.5g}" for value in row[1:])] for row in [*rows, totals]])


def _errors(page: Page, found: Errata) -> None:
    page.heading("Two errors in the paper")
    page.text(
        "1. The range of the centres is printed as ±√((3/4)d). With that range, user 1's two nearest centres are "
        f"{found.nearest_centers:.0f} apart, and no radius reaches 4, so the balls do not meet: D is still "
        f"{found.printed_range_D:,.0f} after {ITERATIONS} iterations, and on that user alone the primal-dual "
        f"method ends as “{found.printed_range_status}”. This page uses ±√(3/(4d)), "
        "which puts the origin in every ball."
    )
    page.text(
        "2. The printed values of F cannot come from the stated data with those centres. Inside user i's balls, "
        f"fᵢ(x) ≤ aᵢ·bᵢ + ‖aᵢ‖ minⱼ(rᵢⱼ + ‖cᵢⱼ‖). Here these bounds sum to {found.largest_possible_F:,.0f}, while the "
        f"paper prints {sum(PRINTED['subgradient', SMALL]['F']):,.1f} at points that are all but inside. Nothing here "
        "was tuned towards the printed tables."
    )


def write_up(
    folder: Path,
    picture_format: str,
    facts: dict[str, int],
    evaluation: Evaluation,
    comparison: tuple[float, dict[str, Trace]],
    verdicts: list[Verdict],
    found: Errata,
) -> dict[str, Any]:
    """Write everything, and return what goes into result.json."""
    (optimum, traces), page = comparison, Page("The paper's evaluation, repeated", folder, picture_format)
    page.text(
        "H. Iiduka, “Almost sure convergence of random projected proximal and subgradient algorithms for distributed "
        f"nonsmooth convex optimization”, arXiv:1510.07107, section 5. {instance.USERS} users, "
        f"d = {instance.DIMENSION}, {ITERATIONS} iterations, and the mean of {counted(facts['samples'], 'sampling')} "
        f"from random starts (seed {facts['seed']}). The small step is {step_name(SMALL)} "
        f"and the large one {step_name(LARGE)}."
    )
    page.heading("The paper's claims, tested")
    page.text("A figure is for both algorithms. Where they differ, that of Algorithm 3.1 comes first.")
    rows = [[*verdict[:3], "holds" if verdict.holds else "does not hold"] for verdict in verdicts]
    page.table(["claim", "test", "measured", "verdict"], rows)
    _errors(page, found)

    page.heading("The gap to the true optimum")
    page.text(
        f"The optimal value is {optimum:.9g}, as found by a primal-dual run to a tolerance of {OPTIMUM_TOL:g}. "
        "The two centralised baselines use the step 1/(k+1), and project onto the intersection of all the balls "
        "in every iteration."
    )
    page.figure("gap", gap_figure(optimum, traces), "One run of each method, measured at the mean of the estimates.")
    ends = {name: Trace(*(column[-1] for column in trace)) for name, trace in traces.items()}
    page.table(
        ["method", "iterations", "projections", "seconds", "gap", "violation"],
        [
            [
                name,
                f"{k:,.0f}",
                f"{projections:,.0f}",
                f"{seconds:.3g}",
                f"{value / optimum - 1:+.1e}",
                f"{outside:.1e}",
            ]
            for name, (k, projections, seconds, value, outside) in ends.items()
        ],
    )

    page.heading("Figures 1 to 9")
    page.text(f"The measures are taken every {RECORD_EVERY} iterations. Elapsed time includes taking them.")
    page.figure(
        "figure-1",
        network_figure(ring_of_cliques(instance.USERS), first_label=1),
        "Figure 1. The network: 16 cliques of four.",
    )
    for number, (whole, method, measure) in enumerate(product((False, True), ALGORITHMS, "DF"), 2):
        caption = f"Figure {number}. {measure}{'' if whole else '₁'}(k) for {ALGORITHMS[method]}."
        page.figure(f"figure-{number}", _behaviour(evaluation, method, measure, whole), caption)
    _tables(page, evaluation)
    page.save()

    outcome = {
        "format": runs.FORMAT,
        **facts,
        "optimum": optimum,
        "claims": [verdict._asdict() for verdict in verdicts],
        "runs": [
            {
                "method": method,
                "step": step,
                "F": run.F_i[-1].sum(),
                "D": run.D_i[-1].sum(),
                "gap": run.objective[-1] / optimum - 1,
            }
            for (method, step), run in evaluation.items()
        ],
        "comparison": {name: dict(zip(Trace._fields, map(float, end), strict=True)) for name, end in ends.items()},
        "errata": found._asdict(),
        "page": str(page.path),
    }
    files.write_json(folder / runs.RESULT, outcome)
    return outcome
