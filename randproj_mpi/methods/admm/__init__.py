"""Semi-proximal ADMM with reflected Halpern steps and restarts, after HPR-LP. docs/methods.md describes it.

Each user's problem is split as z . Q z / 2 + c . z + sum_r g_r(G_r z), and copies of a variable are tied by
rows z_a - z_b = 0. Each row has a weight rho_r. With M = sum_r rho_r G_r^T G_r over a user's own rows, plus a
diagonal that dominates its ties, a round is

    z+ = z - (Q + M)^-1 (c + Q z + G^T y)               each user alone, with stored factors
    y+ = prox of rho g* at y + rho G (2 z+ - z)         the ties need the neighbours' entries: the one message
    (z, y) = (k (2 (z+, y+) - (z, y)) + (z0, y0)) / (k + 1)      k rounds after the restart at (z0, y0)
"""
