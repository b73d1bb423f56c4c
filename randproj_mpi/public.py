"""The names that `import randproj_mpi as rp` offers. Every later release keeps them."""

from randproj_mpi.constraints.implicit import NonexpansiveMap as NonexpansiveMap
from randproj_mpi.constraints.implicit import Stream as Stream
from randproj_mpi.constraints.sampling import MarkovSampling as MarkovSampling
from randproj_mpi.constraints.sampling import WeightedSampling as WeightedSampling
from randproj_mpi.errors import InputError as InputError
from randproj_mpi.io.networks import as_network as as_network
from randproj_mpi.io.networks import gossip as gossip
from randproj_mpi.io.networks import periodic as periodic
from randproj_mpi.kernels.operators import Objective as Objective
from randproj_mpi.kernels.operators import Sets as Sets
from randproj_mpi.models.api import fit as fit
from randproj_mpi.models.cvxpy_users import from_cvxpy as from_cvxpy
from randproj_mpi.models.results import FitResult as FitResult
from randproj_mpi.models.resuming import resume as resume
from randproj_mpi.network.graph import Network as Network
from randproj_mpi.network.topologies import complete as complete
from randproj_mpi.network.topologies import directed_ring as directed_ring
from randproj_mpi.network.topologies import exponential as exponential
from randproj_mpi.network.topologies import geometric as geometric
from randproj_mpi.network.topologies import grid as grid
from randproj_mpi.network.topologies import path as path
from randproj_mpi.network.topologies import random_graph as random_graph
from randproj_mpi.network.topologies import ring as ring
from randproj_mpi.network.topologies import ring_of_cliques as ring_of_cliques
from randproj_mpi.network.topologies import star as star
from randproj_mpi.objectives.pyproximal import PyProximalObjective as PyProximalObjective
from randproj_mpi.objectives.pyproximal import PyProximalSet as PyProximalSet
from randproj_mpi.operators import *  # noqa: F403
from randproj_mpi.paper.instance import paper_user as paper_user
from randproj_mpi.problem import Coupling as Coupling
from randproj_mpi.problem import Record as Record
from randproj_mpi.problem import Result as Result
from randproj_mpi.problem import User as User
from randproj_mpi.runtime.api import solve as solve
