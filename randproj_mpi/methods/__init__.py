"""The methods: each is its state and one round. They see operators, never a communicator."""

from importlib import import_module
from typing import TYPE_CHECKING

from randproj_mpi.problem import METHODS

if TYPE_CHECKING:
    from randproj_mpi.methods.method import Method


def method_named(name: str | None) -> "type[Method]":
    module, _, attribute = METHODS[str(name)].rpartition(".")
    return getattr(import_module(module), attribute)
