"""Total-variation recovery: four sites each hold 25 noisy measurements of a blocky signal of length 200."""

import numpy as np

import randproj_mpi as rp

SIGNAL = np.repeat([0.0, 2.0, -1.0, 1.0, 0.0], 40)
NOISE = 0.05


def site(i: int) -> rp.User:
    rng = np.random.default_rng(i)
    A = rng.normal(size=(25, len(SIGNAL)))
    measured = A @ SIGNAL + rng.uniform(-NOISE, NOISE, 25)
    return rp.User(objective=rp.TotalVariation(), constraints=rp.Slabs(A, measured - NOISE, measured + NOISE))


result = rp.solve(site, users=4)
if result.estimates is not None:  # only rank 0 has them, so only it prints
    print(result.message)
    print(f"largest error {abs(result.x - SIGNAL).max():.3f}")
