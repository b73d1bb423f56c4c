"""Imports point one way, and only the runtime touches MPI."""

import re

from support.launch import ROOT

LAYERS = [
    "version", "errors", "launcher", "kernels", "constraints", "objectives", "operators", "network", "problem",
    "methods",
    "io", "runtime", "models", "report", "paper", "cli", "public", "__init__", "__main__",
]  # fmt: skip
PACKAGE = ROOT / "randproj_mpi"
SOURCES = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd", ".pyi")]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def test_imports_point_to_earlier_layers():
    imports = {
        (layer_of(path), imported)
        for path in SOURCES
        for imported in re.findall(r"(?m)^\s*(?:from|import) randproj_mpi(?:\.| import )([a-z]\w+)", path.read_text())
    }
    assert ("cli", "runtime") in imports
    assert [pair for pair in imports if LAYERS.index(pair[1]) > LAYERS.index(pair[0])] == []


def test_only_the_runtime_imports_mpi4py():
    assert {layer_of(path) for path in SOURCES if re.search(r"(from|import) mpi4py", path.read_text())} == {"runtime"}
