"""Why a radius serves better than a mass: factors that a loss ignores should not change it."""

import numpy as np

import maxloss as ml

LOSS = "x1 + 2*x2"

for size in ({"mass": 0.95}, {"radius": 3}):
    few, many = (
        ml.worst_scenario(LOSS, ml.Ellipsoid(np.zeros(count), np.eye(count), **size)).loss
        for count in (150, 310)
    )
    print(f"{size}: {few:.3f} with 150 factors, {many:.3f} with 310, or {many / few:.3f} times")
