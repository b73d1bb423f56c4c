import csv
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support import browser

import randproj_mpi as rp
from randproj_mpi.network.weights import undirected
from randproj_mpi.report import plots
from randproj_mpi.report.networks import network_figure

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


def rows_of(page):
    lines = Path(page).read_text(encoding="utf-8").splitlines()
    return [cells for line in lines if (cells := re.findall("<td>(.*?)</td>", line))]


def test_prices_and_sharing_keep_names_as_text(cli):
    def user(i):
        couplings = [rp.Coupling(NAMES[1], np.eye(9)[0], -1), rp.Coupling(NAMES[1] + NAMES[0], np.eye(9)[1:], -2)]
        variables = [NAMES[2] if i < 2 else "alone", *(f"{hour} at {i}" for hour in range(8))]
        return rp.User(rp.SquaredDistance(), variables=variables, couplings=couplings[i == 0 :])

    rp.solve(user, users=3, tol=1e-8, out="run")
    page = cli.result("report", "run")["page"]
    found, rows = browser.inspect(page), rows_of(page)
    assert found["drawn"] == [True] * 5 and "b" not in found["tags"]
    assert all(name in found["text"] for name in NAMES)
    # Each of the 8 rows has three variables at -2. The other coupling has two at -1, one of them shared.
    prices = [float(row[1]) for row in rows if row[0].startswith(NAMES[1])]
    assert prices == pytest.approx([4 / 3, *[2] * 8], abs=1e-5)
    assert [row for row in rows if len(row) == 3] == [["0", "1", "9"], ["1", "2", "9"], ["0", "2", "8"]]


def test_runs_with_no_shared_variables(cli):
    def user(i, **others):
        return rp.User(rp.SquaredDistance(1), rp.Box(lower=0), variables=[i], **others)

    rp.solve(user, users=2, out="apart")
    rp.solve(user(0, couplings=[rp.Coupling(f"limit {j}", [1], j + 0.5) for j in range(250)]), out="alone")
    rp.solve(lambda i: user(i, couplings=rp.Coupling("c", [1], -1)), users=2, iterations=300, out="impossible")
    killed = rp.solve(lambda i: user(i, couplings=rp.Coupling("c", [1], 0.5)), users=2, out="killed")
    Path("killed/result.json").unlink()
    page = cli.result("report", "killed", "apart", "alone", "impossible")["page"]
    text = Path(page).read_text(encoding="utf-8")
    assert all(words in text for words in ("No two users share", "200 largest of 250", "Sharing in killed"))
    assert text.count("Do not rely on them") == 1
    assert killed.bytes_sent and ["bytes in those messages", f"{killed.bytes_sent:,}"] in [r[:2] for r in rows_of(page)]


def test_two_users_are_drawn_whole():
    figure = network_figure(undirected("pair", 2, np.array([0]), np.array([1])))
    figure.draw_without_rendering()
    assert min(figure.axes[0].get_window_extent().size) > figure.dpi


def test_a_log_scale_shows_zeros():
    _, (axes,) = plots.panels(1, 1)
    plots.curve(axes, [0, 1, 2], [10, 1e-6, 0], 0, "run")
    plots.logarithmic(axes)
    heights = (axes.transData + axes.transAxes.inverted()).transform([[0, 10], [0, 1e-6], [0, 0]])[:, 1]
    assert 1 > heights[0] > heights[1] > heights[2] + 0.05 > 0.05
