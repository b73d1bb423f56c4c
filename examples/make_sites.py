"""Splits real data into four sites' files, sites/site0.csv to sites/site3.csv, and keeps some rows back.

The data is the Wisconsin diagnostic breast cancer set (Wolberg, Street and Mangasarian), which comes with
scikit-learn: 569 biopsies, 30 measurements in their raw units, and a diagnosis.
"""

import csv
from pathlib import Path

from sklearn.datasets import load_breast_cancer

data = load_breast_cancer()
rows = [[*features, data.target_names[label]] for features, label in zip(data.data.tolist(), data.target, strict=True)]
parts = {"site0": rows[:60], "site1": rows[60:240], "site2": rows[240:340], "site3": rows[340:470], "new": rows[470:]}

Path("sites").mkdir(exist_ok=True)
for name, part in parts.items():
    with open(f"sites/{name}.csv", "w", newline="") as file:
        csv.writer(file).writerows([[*data.feature_names, "diagnosis"], *part])
    print(f"sites/{name}.csv: {len(part)} rows")
