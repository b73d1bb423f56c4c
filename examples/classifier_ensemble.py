"""A sparse ensemble: eight sites weigh 40 shared classifiers, each on its own labelled cases.

Only the first five classifiers are any good. The weights lie on the simplex, which drives the rest to zero.
"""

import numpy as np

import randproj_mpi as rp

ACCURACY = np.where(np.arange(40) < 5, 0.85, 0.5)


def site(i: int) -> rp.User:
    rng = np.random.default_rng(i)
    labels = rng.choice([-1, 1], 200)
    votes = labels[:, None] * np.where(rng.random((200, 40)) < ACCURACY, 1, -1)
    return rp.User(objective=rp.HingeLoss(2 * votes, labels), constraints=rp.Simplex())


result = rp.solve(site, users=8, network="ring")
if result.estimates is not None:  # only rank 0 has them, so only it prints
    print(result.message)
    print(f"classifiers with a weight above 1%: {np.flatnonzero(result.x > 0.01).tolist()}")
