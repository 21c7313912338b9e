"""All six figures on one page, saved as figures.pdf. Needs Matplotlib."""

from matplotlib.figure import Figure

import maxloss as ml
from maxloss import plot

figure = Figure(figsize=(11, 10), layout="constrained")
axes = figure.subplots(3, 2).flat

layer = ml.derive("Min(Max(x - 1, 0), 2)", "x ~ Exponential(1)")
plot.tangent(layer, 1, ax=axes[0])
plot.max_loss(layer, 4, ax=axes[1])
plot.worst_case(layer, 1, ax=axes[2])

region = ml.Ellipsoid([0, 0], [[1, 0.3], [0.3, 1]], radius=3, names=["rate", "currency"])
worst = ml.worst_scenario("(1 + rate/5)*exp(currency/4) - 1", region)
plot.ellipse(worst, fineness=5, ax=axes[3])
plot.single_factors(worst, ax=axes[4])
plot.contributions(worst, ax=axes[5])

figure.savefig("figures.pdf")
print("Wrote figures.pdf")
