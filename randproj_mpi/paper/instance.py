"""The paper's test problem: weighted L1 distances, minimised over an intersection of balls."""

import math

from randproj_mpi.constraints.curved import Balls
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.objectives.separable import L1
from randproj_mpi.problem import User

USERS = 48
DIMENSION = 100
# The paper gives a user d balls. Capping them keeps its memory linear in d when d is large.
_MOST_ENTRIES = 10_000_000


def data(user: int, dimension: int = DIMENSION, seed: int = 0, balls: int | None = None) -> dict[str, Array]:
    """One user's a_i, b_i, c_ij and r_ij, which need nobody else's."""
    if balls is None:
        balls = max(1, min(dimension, _MOST_ENTRIES // dimension))

    def draw(name: str, *shape: int) -> Array:
        return uniform(stream_key(seed, name, user), shape)

    # The paper prints sqrt((3/4) d), with which the balls do not meet. With this range each holds the origin.
    extent = math.sqrt(3 / (4 * dimension))
    return {
        "weights": 1 - draw("weights", dimension),
        "center": draw("center", dimension),
        "centers": extent * (2 * draw("centers", balls, dimension) - 1),
        "radii": 3 + draw("radii", balls),
    }


def start(user: int, dimension: int = DIMENSION, seed: int = 0) -> Array:
    return 4 * uniform(stream_key(seed, "start", user), dimension) - 2


def paper_user(user: int, dimension: int = DIMENSION, seed: int = 0, balls: int | None = None) -> User:
    """User number `user` of the paper's instance with this seed, at a random start in [-2, 2]^d.

    It minimises sum_j a_j |x_j - b_j| within its balls.

    dimension: the number d of variables.
    balls: how many it has; d by default.
    """
    own = data(user, dimension, seed, balls)
    return User(L1(own["weights"], own["center"]), [Balls(own["centers"], own["radii"])], start(user, dimension, seed))
