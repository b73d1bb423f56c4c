"""A made-up study at several sites, with numbers, words, truth values and gaps."""

import numpy as np
import pandas as pd

FEATURES = ["age", "dose", "year", "ward", "smoker"]


def study(seed=0, sizes=(90, 60, 120, 70)):
    """A frame for each site. The second lacks the reference ward and the first grade."""
    rng, n = np.random.default_rng(seed), sum(sizes)
    site = np.repeat(np.arange(len(sizes)), sizes)
    ward = np.where(site == 1, rng.choice(["north", "west"], n), rng.choice(["east", "north", "west"], n))
    table = pd.DataFrame(
        {
            "age": rng.normal(60, 12, n).round(1),
            "dose": rng.gamma(2, 1e-3, n),
            "year": rng.integers(2015, 2025, n),
            "ward": ward,
            "smoker": rng.random(n) < 0.3,
        }
    )
    risk = 0.04 * (table.age - 60) - 200 * table.dose + 0.7 * table.smoker + 0.5 * (ward == "west") + 0.2 * site
    grade = np.digitize(risk + rng.logistic(size=n), [-0.5, 1])
    table = table.assign(
        pressure=120 + 8 * risk + rng.normal(0, 9, n),
        ill=np.where(risk + rng.logistic(size=n) > 0, "yes", "no"),
        grade=np.array(["a", "b", "c"])[np.where(site == 1, np.maximum(grade, 1), grade)],
        years=(years := rng.uniform(0.5, 4, n)),
        visits=rng.poisson(years * np.exp(risk)),
        months=np.ceil(rng.exponential(12 * np.exp(-risk))),
        died=(rng.random(n) < 0.7).astype(int),
        copies=rng.integers(0, 4, n),
        shift=rng.normal(0, 0.3, n),
    )
    return [table[site == user].reset_index(drop=True) for user in range(len(sizes))]


def pooled(sites, features=FEATURES):
    """All rows with their site, and the matrix of features by pandas' own coding."""
    table = pd.concat([own.assign(site=user) for user, own in enumerate(sites)], ignore_index=True)
    parts = [
        table[name]
        if table[name].dtype.kind in "if"
        else pd.get_dummies(table[name], prefix=name, prefix_sep="=").iloc[:, 1:]
        for name in features
    ]
    return table, pd.concat(parts, axis=1).astype(float)
