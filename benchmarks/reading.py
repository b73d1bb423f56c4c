"""Reading a large CSV file into a fit's matrix, beside pandas.read_csv: time and peak memory, each in a new process."""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import execute, figure, heading, row, spread
from pyarrow import csv

REPEATS, ROWS_AT_ONCE = 5, 40_000
MEASURED = """
import json, re, sys, time
{}
began = time.perf_counter()
{}
seconds = time.perf_counter() - began
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
print(json.dumps(dict(seconds=seconds, peak=peak / 1e6, rows=rows)))
"""
OURS = MEASURED.format(
    """
from randproj_mpi.models.request import request_from
from randproj_mpi.models.sites import load_sites
from randproj_mpi.problem import Settings
from randproj_mpi.runtime.team import Team
(team := Team()).place(4, Settings())
request = request_from("lasso", sys.argv[1], dict(), True)""",
    "rows = sum(load_sites(team, request.source, request.model, []).rows)",
)
PANDAS = MEASURED.format("import pandas", "rows = len(pandas.read_csv(sys.argv[1]))")


def write(path: Path, rows: int, columns: int, digits: int) -> None:
    rng, names = np.random.default_rng(0), [f"x{column}" for column in range(columns)]
    with csv.CSVWriter(path, pa.schema(dict.fromkeys(names, pa.float64()))) as writer:
        for _ in range(rows // ROWS_AT_ONCE):
            writer.write(pa.table(list(rng.normal(size=(columns, ROWS_AT_ONCE)).round(digits)), names))


def race(path: Path, rows: int, columns: int, digits: int) -> bool:
    write(path, rows, columns, digits)
    pairs = [[execute([sys.executable, "-c", code, path]).result for code in (OURS, PANDAS)] for _ in range(REPEATS)]
    assert all(side["rows"] == rows for pair in pairs for side in pair)
    ratios, array = [theirs["seconds"] / ours["seconds"] for ours, theirs in pairs], rows * columns * 8 / 1e6
    seconds, peak = statistics.median(ours["seconds"] for ours, _ in pairs), max(ours["peak"] for ours, _ in pairs)
    size = figure(path.stat().st_size / 1e6)
    row(f"{rows:,} x {columns}, {digits} decimals", size, figure(seconds), spread(ratios), figure(array), figure(peak))
    return statistics.median(ratios) >= 1 / 2 and peak <= 1.5 * array + 100


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="also a file of 2 GB")
    cases = [(400_000, 60, 5), (400_000, 26, 17), *[(4_000_000, 60, 5)] * parser.parse_args().large]
    heading("table", "file MB", "seconds", "pandas' time over ours", "array MB", "peak MB of the process")
    with tempfile.TemporaryDirectory() as folder:
        results = [race(Path(folder, "table.csv"), *case) for case in cases]
    sys.exit(0 if all(results) else "a target was missed")
