import json
from dataclasses import replace
from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from support import browser, reference
from support.launch import launch

import randproj_mpi as rp
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.paper import baselines, claims, experiment, instance
from randproj_mpi.paper.experiment import LARGE, SMALL
from randproj_mpi.runtime.team import Team


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduced")
    done = launch(2, "reproduce", "--samples", 3, "--out", folder, timeout=200)
    assert done.returncode == 0 and "sampling 3 of 3" in done.stderr, done.stderr
    return folder


@pytest.fixture(scope="module")
def outcome(folder):
    return json.loads((folder / "result.json").read_text())


@pytest.mark.parametrize(("number", "method"), [(1, "proximal"), (2, "subgradient")])
def test_the_tables_agree_with_plain_numpy(folder, number, method):
    table = np.loadtxt(folder / f"table-{number}.csv", delimiter=",", skiprows=1)
    data, W = reference.paper_data(48, 100), reference.paper_weights()
    for step, columns in ((1, [1, 3]), (0.001, [5, 7])):
        measures = []
        for seed in (experiment.sampling_seed(0, sampling) for sampling in range(3)):
            starts = np.array([instance.start(user, seed=seed) for user in range(48)])
            draws = [reference.uniform_draws(seed, user, 100, 1000) for user in range(48)]
            measures.append(reference.measures(data, reference.iterate(method, data, starts, lambda k: W, draws, step)))
        groups = np.roll(np.mean(measures, axis=0), -1, axis=1).reshape(2, 16, 3).sum(axis=2)
        assert table[:, columns] == pytest.approx(groups.T, abs=1e-9)
    # The totals that the paper's text gives.
    assert table[:, 8].sum() == pytest.approx({1: 0.049868, 2: 0.053781}[number], abs=3e-6)


def test_the_optimum_is_cvxpys(outcome):
    assert outcome["optimum"] == pytest.approx(reference.optimum(reference.paper_data(48, 100)), rel=1e-7)


def test_costs_and_errata(outcome):
    assert outcome["comparison"]["Algorithm 3.1, 1/(k+1)"]["projections"] == 48 * 10_000
    assert outcome["comparison"]["centralised proximal (14)"]["projections"] > 4800 * 10_000
    assert outcome["errata"]["printed_range_status"] == "infeasible"
    assert max(run["F"] for run in outcome["runs"]) < outcome["errata"]["largest_possible_F"] < 2587


def test_the_page_shows_every_figure_offline(folder, outcome):
    assert {path.stem for path in folder.glob("*.png")} == {"gap", *(f"figure-{n}" for n in range(1, 10))}
    found = browser.inspect(folder / "index.html")
    assert found["drawn"] == [True] * 10
    assert all(claim["claim"] in found["text"] for claim in outcome["claims"])


def test_every_verdict_follows_the_data(outcome):
    measured, optimum = experiment.evaluate(Team(), 1, 0, lambda done: None), outcome["optimum"]

    def verdicts(evaluation):
        return [verdict.holds for verdict in claims.judge(evaluation, optimum)]

    assert verdicts(measured) == [True] * 7 + [False] * 2
    swapped = {(method, step): measured[method, LARGE if step == SMALL else SMALL] for method, step in measured}
    assert verdicts(swapped) == [True, False, False, False, False, False, True, True, False]
    unlike = {key: replace(run, F_i=run.F_i * 1.1) if key[0] == "proximal" else run for key, run in measured.items()}
    assert not verdicts(unlike)[0]
    assert not verdicts({key: replace(run, disagreement=np.ones(101)) for key, run in measured.items()})[6]
    assert verdicts({key: replace(run, F_i=run.F_i * 2.15) for key, run in measured.items()})[8]


@pytest.mark.parametrize("proximal", [True, False])
def test_the_baselines_project_onto_the_whole_intersection(proximal):
    rng, y = np.random.default_rng(0), cp.Variable(3)
    targets, centers, x = rng.normal(3, 1, (4, 3)), rng.normal(0, 0.3, (12, 3)), np.zeros(3)
    ours = baselines.incremental(proximal, [rp.L1(1, target) for target in targets], rp.Balls(centers, 1), x, seed=0)
    for k, (found, draw) in enumerate(zip(islice(ours, 8), uniform(stream_key(0, "baseline"), 8), strict=True)):
        gap, step = x - targets[int(4 * draw)], 1 / (k + 1)
        moved = x - (np.clip(gap, -step, step) if proximal else step * np.sign(gap))
        cp.Problem(cp.Minimize(cp.sum_squares(y - moved)), [cp.norm(y - c) <= 1 for c in centers]).solve(cp.CLARABEL)
        x = y.value
        assert found == pytest.approx(x, abs=1e-4)
