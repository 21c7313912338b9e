"""A lognormal loss has an infinite MaxLoss. Its samples give finite values that only grow."""

import warnings

import numpy as np

import maxloss as ml

losses = np.random.default_rng(0).lognormal(size=1_000_000)
warnings.simplefilter("ignore", ml.MaxLossWarning)  # each of these draws the warning

for size in (1_000, 10_000, 100_000, 1_000_000):
    solution = ml.solve(ml.Samples(losses[:size]), k=2)
    carriers = solution.worst_case.effective_size
    print(f"N = {size:>9,}: MaxLoss {solution.max_loss:5.1f}, effective size {carriers:.0f}")
