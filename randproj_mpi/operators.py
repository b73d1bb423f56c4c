"""The built-in objectives and sets. One line here makes a class public, and usable in problem files."""

from randproj_mpi.constraints.curved import Balls as Balls
from randproj_mpi.constraints.curved import SecondOrderCone as SecondOrderCone
from randproj_mpi.constraints.linear import AffineSubspace as AffineSubspace
from randproj_mpi.constraints.linear import Halfspaces as Halfspaces
from randproj_mpi.constraints.linear import Hyperplanes as Hyperplanes
from randproj_mpi.constraints.linear import Slabs as Slabs
from randproj_mpi.constraints.polytopes import Box as Box
from randproj_mpi.constraints.polytopes import L1Ball as L1Ball
from randproj_mpi.constraints.polytopes import Simplex as Simplex
from randproj_mpi.objectives.coupled import L2Norm as L2Norm
from randproj_mpi.objectives.coupled import TotalVariation as TotalVariation
from randproj_mpi.objectives.logarithm import LogUtility as LogUtility
from randproj_mpi.objectives.losses import AbsoluteLoss as AbsoluteLoss
from randproj_mpi.objectives.losses import HingeLoss as HingeLoss
from randproj_mpi.objectives.losses import HuberLoss as HuberLoss
from randproj_mpi.objectives.losses import LogisticLoss as LogisticLoss
from randproj_mpi.objectives.losses import PinballLoss as PinballLoss
from randproj_mpi.objectives.losses import SquaredLoss as SquaredLoss
from randproj_mpi.objectives.quadratic import Quadratic as Quadratic
from randproj_mpi.objectives.separable import L1 as L1
from randproj_mpi.objectives.separable import Linear as Linear
from randproj_mpi.objectives.separable import SquaredDistance as SquaredDistance
