"""What help() shows of every public name."""

import doctest
import inspect
import pydoc
import re

import numpy as np
import pytest

import randproj_mpi as rp

WITH_EXAMPLES = ["solve", "resume", "fit", "User", "Objective", "Sets", "L1", "Balls", "Halfspaces", "Box", "ring"]


@pytest.mark.parametrize("name", rp.__all__)
def test_the_signature_and_every_argument_are_shown(name):
    public = getattr(rp, name)
    signature, text = inspect.signature(public), inspect.getdoc(public)
    assert f"{name}{signature}" in pydoc.render_doc(public, renderer=pydoc.plaintext) or not signature.parameters
    text += inspect.getdoc(rp.Result) if public is rp.FitResult else ""
    assert [argument for argument in signature.parameters if not re.search(rf"\b{argument}\b", text)] == []


@pytest.mark.parametrize("name", [name for name in rp.__all__ if getattr(getattr(rp, name), "_kind", None)])
def test_a_compiled_signature_is_the_stubs(name):
    source = inspect.getmodule(getattr(rp, name)).__file__
    if not source.endswith(".py"):
        with open(re.sub(r"\.[^/]*$", ".pyi", source)) as stub:
            declared = re.search(rf"class {name}\b.*?def __init__\((.*?)\) ->", stub.read(), re.DOTALL)[1]
        assert re.findall(r"(\w+):", declared) == list(inspect.signature(getattr(rp, name)).parameters)
    assert "shape" in inspect.getdoc(getattr(rp, name)) or "one number" in inspect.getdoc(getattr(rp, name))


@pytest.mark.parametrize("name", rp.__all__)
def test_the_examples_run(name):
    example = doctest.DocTestParser().get_doctest(getattr(rp, name).__doc__, {"rp": rp, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert not failed and (attempted or name not in WITH_EXAMPLES)
