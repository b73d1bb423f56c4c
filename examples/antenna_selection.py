"""Antenna selection: a base station switches on few of its 16 antennas, and each terminal keeps enough capacity.

Only a terminal knows its channel H. With a share x_k of antenna k, its capacity is log2 det(I + SNR Hᴴ diag(x) H).
The L1 norm of x, between 0 and 1, stands in for the number of antennas that are on. The terminals share only x.
"""

import cvxpy as cp
import numpy as np
from showing import picture

import randproj_mpi as rp

ANTENNAS, TERMINALS, TERMINAL_ANTENNAS = 16, 4, 3
SNR = 3.0
NEEDED = 10.0  # bits/s/Hz, for each terminal
OFF = 1e-3  # a smaller share counts as none


def draw_channel(i: int) -> np.ndarray:
    """Rayleigh fading, from each of the terminal's antennas to each of the station's."""
    real, imaginary = np.random.default_rng(i).normal(size=(2, ANTENNAS, TERMINAL_ANTENNAS))
    return (real + 1j * imaginary) / np.sqrt(2)


def terminal(i: int) -> rp.User:
    H, share = draw_channel(i), cp.Variable(ANTENNAS)
    capacity = cp.log_det(np.eye(TERMINAL_ANTENNAS) + SNR * H.conj().T @ cp.diag(share) @ H) / np.log(2)
    problem = cp.Problem(cp.Minimize(cp.norm1(share) / TERMINALS), [capacity >= NEEDED, share >= 0, share <= 1])
    return rp.from_cvxpy(problem, shared={"share": share})


def solve() -> rp.Result:
    return rp.solve(terminal, users=TERMINALS, tol=1e-6)


def main() -> None:
    result = solve()
    if 0 not in result.local:
        return
    print(result.message)
    # Capacity grows with each share, so rounding up keeps every terminal's.
    chosen = np.flatnonzero(result.x > OFF)
    print(f"at least {result.objective:.3f} antennas are needed, and these {len(chosen)} are enough: {chosen}")
    with picture("antenna_selection.png", "The relaxed choice of antennas", "antenna", "share") as axes:
        axes.bar(range(ANTENNAS), result.x)
        axes.set_xticks(range(ANTENNAS))


if __name__ == "__main__":
    main()
