import csv
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from support import browser

import randproj_mpi as rp
from randproj_mpi.report import plots

SMALL = ["--users", 6, "--dimension", 30]
NAMES = ["<script>alert(1)</script>", r"$\frac{$ cost", "重量 & <b>"]


def test_a_page_of_several_runs_draws_offline_and_keeps_text_as_text(cli):
    with open("data.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([[*NAMES, "y"], *np.random.default_rng(0).normal(size=(30, 4))])
    fitted = cli.result("fit", "quantile", "data.csv", "--out", "_<i>$fit^$")
    cli.result(*SMALL, "--network", "directed-ring", "--out", "paper")
    assert cli("report", "_<i>$fit^$", "paper", "--out", "page").status == 0
    pictures = ["coefficients-1.png", "convergence.png", "network-1.png", "network-2.png"]
    assert sorted(path.name for path in Path("page").glob("*.png")) == pictures

    found = browser.inspect("page/index.html")
    assert found["drawn"] == [True] * 4 and not {"i", "b"} & set(found["tags"])
    expected = [*NAMES, "_<i>$fit^$", fitted["message"], f"{fitted['bytes_sent']:,}", np.__version__, "stall_timeout"]
    assert all(text in found["text"] for text in expected)


def test_runs_that_ended_badly_or_not_at_all(cli):
    cli(*SMALL, "--time-limit", 0.01, "--iterations", 10**12, "--out", "stopped")
    rp.solve(rp.User(rp.SquaredLoss([[1e3]], 1)), method="subgradient", step=1e6, out="diverged")
    rp.solve([rp.User(constraints=rp.Balls([3 * i], 1)) for i in range(3)], out="infeasible")
    for run in ("killed", "unborn"):
        cli.result(*SMALL, "--iterations", 40, "--out", run)
        Path(run, "result.json").unlink()
    Path("unborn/history.csv").unlink()
    Path("unborn/checkpoint/manifest.json").unlink()
    page = cli.result("report", "stopped", "diverged", "infeasible", "killed", "unborn", "--format", "svg")["page"]
    text = Path(page).read_text(encoding="utf-8")
    assert all(words in text for words in ("time limit", "Diverged", "Infeasible", "is at round 40", "is at round 0"))
    assert ElementTree.parse("stopped/report/convergence.svg").getroot().tag.endswith("svg")
    assert "not a run folder" in cli.refusal("report", "nowhere")


def test_a_log_scale_shows_zeros():
    _, (axes,) = plots.panels(1, 1)
    plots.curve(axes, [0, 1, 2], [10, 1e-6, 0], 0, "run")
    plots.logarithmic(axes)
    heights = (axes.transData + axes.transAxes.inverted()).transform([[0, 10], [0, 1e-6], [0, 0]])[:, 1]
    assert 1 > heights[0] > heights[1] > heights[2] + 0.05 > 0.05
