"""Robust estimation: 30 sensors locate a source, though one in five reports nonsense.

Each sensor holds its own guess of the position, and knows that the source is within its range. They talk only
to sensors nearby. The sum of distances is minimised by the geometric median, which ignores the outliers.
"""

import numpy as np

import randproj_mpi as rp

SOURCE = np.array([6.0, 3.0])
SENSORS = np.mgrid[0:6, 0:5].reshape(2, -1).T * 2.0


def sensor(i: int) -> rp.User:
    rng = np.random.default_rng(i)
    faulty = i % 5 == 0
    guess = SOURCE + (rng.uniform(20, 40, 2) if faulty else rng.normal(0, 0.3, 2))
    return rp.User(objective=rp.L2Norm(center=guess), constraints=rp.Balls(centers=SENSORS[i], radii=9.0))


result = rp.solve(sensor, network=rp.geometric(SENSORS, radius=3.0))
if result.estimates is not None:  # only rank 0 has them, so only it prints
    print(result.message)
    print(f"estimate {result.x.round(2)}, error {np.linalg.norm(result.x - SOURCE):.2f}")
