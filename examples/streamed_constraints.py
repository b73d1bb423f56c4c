"""The paper's Case 1: users see one constraint a round, and never the whole list.

Each half-space is a tangent to the unit circle, so the point nearest to (3, 4) that meets them all is (0.6, 0.8).
"""

from collections.abc import Iterator

import numpy as np

import randproj_mpi as rp


def tangents(seed: int) -> Iterator[rp.Sets]:
    rng = np.random.default_rng(seed)
    while True:
        angle = rng.uniform(0, 2 * np.pi)
        yield rp.Halfspaces([np.cos(angle), np.sin(angle)], 1.0)


def user(i: int) -> rp.User:
    return rp.User(objective=rp.SquaredDistance(center=[3, 4]), constraints=rp.Stream(tangents(i)))


result = rp.solve(user, users=4, method="proximal", iterations=10_000)
if result.estimates is not None:  # only rank 0 has them, so only it prints
    print(result.message)
    print(f"x = {result.x.round(2)}, error {np.linalg.norm(result.x - [0.6, 0.8]):.2f}")
