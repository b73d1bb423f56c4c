"""SIGKILLs a random rank at a random moment, resumes on another number of ranks, and compares every bit."""

import argparse
import contextlib
import random
import sys
import tempfile

from common import heading, row
from support import launch

RUNS = {
    "primal-dual": ["--tol", 1e-15, "--iterations", 60_000],
    "proximal": ["--iterations", 200_000],
    "subgradient": ["--iterations", 50_000, "--link-failure", 0.3],
}


def main(trials: int) -> bool:
    rng, same = random.Random(0), []
    heading("method", "ranks", "killed", "resumed from round", "on ranks", "identical")
    for trial in range(trials):
        method = list(RUNS)[trial % len(RUNS)]
        arguments = ["--users", 48, "--method", method, *RUNS[method]]
        if trial < len(RUNS):
            launch.launch(None, *arguments, "--out", method)
        ranks = rng.randint(2, 5)
        later, victim = rng.choice([n for n in range(1, 6) if n != ranks]), rng.randrange(ranks)
        resumed_from = launch.kill_and_resume(f"trial{trial}", arguments, ranks, later, victim, rng.uniform(0, 0.6))
        same.append(launch.outcome(f"trial{trial}") == launch.outcome(method))
        row(method, ranks, victim, f"{resumed_from:,}", later, same[-1])
    return all(same)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.exit(0 if main(parser.parse_args().trials) else "a resumed run differed")
