"""`fit` on public data sets, against optimal values from CVXPY.

The data folder holds the files and optima.csv, with the columns model, file, options and optimum.
"""

import argparse
import csv
import sys
from pathlib import Path

from common import heading, ours, row

# What to run, and how near it must come.
TRIALS = {"4 users": ([], 3e-4), "48 users": (["--users", 48], 3e-4), "4 users, `--tol 1e-6`": (["--tol", 1e-6], 3e-6)}
MOST_FEATURES_ON_48 = 10_000  # wider data takes minutes with 48 users on one core


def main(data: Path) -> bool:
    heading("model", "data", *(f"{name}: rounds, seconds, error" for name in TRIALS))
    passed = True
    for case in csv.DictReader((data / "optima.csv").read_text().splitlines()):
        cells, options, features = [], case["options"].split(), 0
        for extra, allowed in TRIALS.values():
            if "--users" in extra and features > MOST_FEATURES_ON_48:
                cells.append("not run")
                continue
            result = ours("fit", case["model"], data / case["file"], *options, *extra).result
            error = abs(result["objective"] / float(case["optimum"]) - 1)
            good = result["status"] == "converged" and error <= allowed
            cells.append(f"{result['iterations']:,}, {result['seconds']:.2f}, {error:.0e}{'' if good else ' MISSED'}")
            passed, features = passed and good, result["dimension"]
        shown = options[2:] if options[0] == "--target" else options
        row(" ".join([case["model"], *shown]), Path(case["file"]).name, *cells)
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    sys.exit(0 if main(parser.parse_args().data) else "a target was missed")
