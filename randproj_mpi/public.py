"""The names that `import randproj_mpi as rp` offers. Every later release keeps them."""

from randproj_mpi.constraints.curved import Balls, SecondOrderCone
from randproj_mpi.constraints.implicit import NonexpansiveMap, Stream
from randproj_mpi.constraints.linear import AffineSubspace, Halfspaces, Hyperplanes, Slabs
from randproj_mpi.constraints.polytopes import Box, L1Ball, Simplex
from randproj_mpi.constraints.sampling import MarkovSampling, WeightedSampling
from randproj_mpi.errors import InputError
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.models.api import fit
from randproj_mpi.models.fitting import FitResult
from randproj_mpi.network.graph import Network
from randproj_mpi.network.topologies import (
    complete,
    directed_ring,
    exponential,
    geometric,
    grid,
    path,
    random_graph,
    ring,
    ring_of_cliques,
    star,
)
from randproj_mpi.network.weights import as_network, gossip, periodic
from randproj_mpi.objectives.coupled import L2Norm, Quadratic, TotalVariation
from randproj_mpi.objectives.losses import (
    AbsoluteLoss,
    HingeLoss,
    HuberLoss,
    LogisticLoss,
    PinballLoss,
    SquaredLoss,
)
from randproj_mpi.objectives.pyproximal import PyProximalObjective, PyProximalSet
from randproj_mpi.objectives.separable import L1, Linear, SquaredDistance
from randproj_mpi.paper.instance import paper_user
from randproj_mpi.problem import Record, Result, User
from randproj_mpi.runtime.api import resume, solve

__all__ = [
    "L1",
    "AbsoluteLoss",
    "AffineSubspace",
    "Balls",
    "Box",
    "FitResult",
    "Halfspaces",
    "HingeLoss",
    "HuberLoss",
    "Hyperplanes",
    "InputError",
    "L1Ball",
    "L2Norm",
    "Linear",
    "LogisticLoss",
    "MarkovSampling",
    "Network",
    "NonexpansiveMap",
    "Objective",
    "PinballLoss",
    "PyProximalObjective",
    "PyProximalSet",
    "Quadratic",
    "Record",
    "Result",
    "SecondOrderCone",
    "Sets",
    "Simplex",
    "Slabs",
    "SquaredDistance",
    "SquaredLoss",
    "Stream",
    "TotalVariation",
    "User",
    "WeightedSampling",
    "as_network",
    "complete",
    "directed_ring",
    "exponential",
    "fit",
    "geometric",
    "gossip",
    "grid",
    "paper_user",
    "path",
    "periodic",
    "random_graph",
    "resume",
    "ring",
    "ring_of_cliques",
    "solve",
    "star",
]
