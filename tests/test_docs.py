"""Runs what the README and the manual show, and checks that what they name exists."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from support.launch import ROOT, launch

import randproj_mpi as rp
from randproj_mpi.io.problems import KINDS
from randproj_mpi.network import topologies
from randproj_mpi.problem import SETTING_NAMES

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(sh|python|toml|csv|lp) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "path", [p for p in PAGES if BLOCK.search(p.read_text(encoding="utf-8"))], ids=lambda p: p.name
)
def test_the_blocks_of_a_page_run_in_order(path):
    """A block with a file name after its language is saved under that name."""
    shutil.copytree(ROOT / "examples", "examples")
    for language, name, text in BLOCK.findall(path.read_text(encoding="utf-8")):
        if name:
            Path(name).write_text(text)
        else:
            done = launch(None, text, program={"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}[language])
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.parametrize(
    ("name", "ranks", "pattern"),
    [
        ("sensor_network", 4, r"Converged.*error 0\.[0-2]"),
        ("signal_recovery", 4, r"Converged.*largest error 0\.0[0-4]"),
        ("classifier_ensemble", None, r"Converged.*\[[0-4](, [0-4])+\]"),
        ("streamed_constraints", 4, r"Completed.*error 0\.0[0-4]"),
    ],
)
def test_examples(name, ranks, pattern):
    done = launch(ranks, program=[sys.executable, ROOT / f"examples/{name}.py"])
    assert re.match(pattern, done.stdout, re.DOTALL), done.stdout + done.stderr


def test_the_readmes_script_prints_what_it_says():
    (text,) = [
        text for language, _, text in BLOCK.findall(PAGES[0].read_text(encoding="utf-8")) if language == "python"
    ]
    printed = launch(None, text, program=[sys.executable, "-c"]).stdout
    said, found = (list(map(float, re.findall(r"\d\.\d+", part))) for part in (text.rpartition("#")[2], printed))
    assert printed.startswith("converged") and found == pytest.approx(said, abs=1e-3)


def test_the_run_script_passes_its_arguments_on():
    done = launch(None, "--iterations", 7, program=[ROOT / "scripts/run"], timeout=280)
    assert "Completed 7 rounds" in done.stdout and "4 users on 4 ranks" in done.stderr


def test_links_lead_somewhere():
    for path in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
            linked = path.parent / target if target else path
            assert linked.exists(), f"{path.name}: {target}"
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8")) if anchor else []
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_everything_public_is_in_the_manual(cli):
    reference = page("api.md") + page("problem-files.md") + page("networks.md")
    names = [*rp.__all__, *SETTING_NAMES, *topologies.KINDS, *(kind for kinds in KINDS.values() for kind in kinds)]
    assert [name for name in names if not re.search(rf"`{name}[`(]", reference)] == []
    Path("data.csv").write_text("1,2\n2,3\n")
    assert [key for key in cli.result("fit", "lasso", "data.csv") if f"`{key}`" not in page("runs.md")] == []


def test_the_papers_table_names_real_code():
    rows = re.findall(r"\| `([\w/.]+)` \| `(\w+)` \|", page("paper.md"))
    assert len(rows) > 10
    for file, name in rows:
        assert re.search(rf"(def|class|wide_loop) {name}\b", (ROOT / "randproj_mpi" / file).read_text())


def test_the_heart_command_fits_files_of_that_form():
    """Made-up ones, with the study's gaps: the third site has none of one column."""
    (command,) = re.findall(r"```text heart\n(.*?)```", page("fitting.md"), re.DOTALL)
    rng = np.random.default_rng(0)
    for user in range(4):
        cells = np.where(rng.random((80, 14)) < 0.01, "?", rng.integers(0, 5, (80, 14)).astype(str))
        cells[:, 11] = "?" if user == 2 else cells[:, 11]
        np.savetxt(f"heart{user}.data", cells, "%s", ",")
    done = launch(None, command, program=["bash", "-ec"])
    assert done.returncode == 0 and "odds ratio" in done.stdout and "site=3" in done.stdout, done.stderr
