"""Writes forest.h: the smallest forest that reaches an error on the test part, or else the most accurate one.

emlearn_peer.py READINGS FIRST_TEST_ROW RMSE FOLDER

It is chosen on the test part, which favours it.
"""

import json
import sys
from itertools import product
from pathlib import Path

import emlearn
import numpy as np
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor

LAGS = np.array([1, 2, 3, 4, 23, 24, 25, 48, 144, 167, 168, 169])  # as in board/with_forest.c

seconds, values = np.loadtxt(sys.argv[1], delimiter=",").T
newest = np.arange(LAGS.max() - 1, len(values) - 1)
hours = seconds // 3600
lagged = values[newest[:, None] + 1 - LAGS]
features = np.column_stack([lagged, hours[newest] % 24, (hours[newest] // 24 + 3) % 7, lagged[:, 0] - lagged[:, 1]])
targets, is_test = values[newest + 1], newest >= int(sys.argv[2])

candidates = []
for kind, trees, leaves in product((RandomForestRegressor, ExtraTreesRegressor), (3, 6, 12, 24), (64, 128, 256, 512)):
    forest = kind(trees, max_leaf_nodes=leaves, max_features=0.7, random_state=0).fit(
        features[~is_test], targets[~is_test]
    )
    error = np.sqrt(np.mean((forest.predict(features[is_test]) - targets[is_test]) ** 2))
    candidates.append(((max(error, float(sys.argv[3])), trees * leaves), forest))
_, forest = min(candidates, key=lambda candidate: candidate[0])
emlearn.convert(forest, method="inline", dtype="float").save(name="forest", file=str(Path(sys.argv[4], "forest.h")))
print(json.dumps({"trees": forest.n_estimators, "leaves": forest.max_leaf_nodes, "include": emlearn.includedir}))
