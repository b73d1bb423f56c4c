"""Fuzz one of our parsers with atheris: python tests/fuzz.py READER [libFuzzer's options]."""

import os
import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["randproj_mpi"]):
    from support.readers import READERS, try_reading


def graph_files():
    import networkx as nx

    graph = nx.DiGraph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 2)])
    for kind in ("gml", "graphml", "gexf", "pajek", "edgelist", "adjlist", "multiline_adjlist"):
        getattr(nx, f"write_{kind}")(graph, "seed")
        yield Path("seed").read_text()
    yield from (nx.to_pandas_edgelist(graph).to_csv(), nx.to_pandas_adjacency(graph).to_csv())
    yield from (nx.to_graph6_bytes(graph.to_undirected()).decode(), nx.to_sparse6_bytes(graph.to_undirected()).decode())
    yield '{"directed": false, "nodes": [{"id": 0}, {"id": "a"}], "links": [{"source": 0, "target": "a"}]}'
    yield "0.5 0.5 0\n0.5 0 0.5\n0 0.5 0.5\n"


def problem_files():
    for page in (Path(__file__).resolve().parents[1] / "docs").glob("*.md"):
        yield from re.findall(r"(?s)```toml[^\n]*\n(.*?)```", page.read_text())


def check(reader, content):
    """A complaint about data must name its place."""
    complaint = try_reading(reader, content)
    if complaint and reader in ("tables", "libsvm"):
        assert "data" in complaint or "column" in complaint, complaint


SEEDS = {
    "tables": lambda: [
        'Title\n\nname,x,y\n,kg,(s)\n"a ""b""",1.5,2\n# c\n"d\ne",NA,3\nf,"1,234.5",4\nTotal,1236,9\n',
        "g,x,y\nTotal,9,6\na,1,2\nb,3,1\nSubtotal,4,3\ng,x,y\na,5,3\nMean,3,2\nSD,2,1\nMax,5,3\nSource: us\n",
        "sep=;\nx;y\n1,5;2\n3;-4e2\n",
        "# a b\n 1  2\n 3\t4\n",
        "'x'|'y'\n1|a\\|b\n2|True\n",
    ],
    "libsvm": lambda: ["+1 qid:3 1:0.5 7:-2e3 # c\n-1\n0 3:1 2:4\n"],
    "networks": graph_files,
    "problems": problem_files,
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in READERS:
        sys.exit(f"{__doc__} The readers are {', '.join(READERS)}.")
    reader, findings = sys.argv[1], Path.cwd()
    warnings.simplefilter("error", RuntimeWarning)
    os.chdir(tempfile.mkdtemp(prefix="fuzz-"))
    Path("corpus").mkdir()
    for number, seed in enumerate(SEEDS[reader]()):
        Path("corpus", str(number)).write_text(seed)
    options = ["-max_total_time=600", "-timeout=10", "-max_len=2000", f"-artifact_prefix={findings}/", *sys.argv[2:]]
    atheris.Setup([sys.argv[0], "corpus", *options], partial(check, reader))
    atheris.Fuzz()
