"""Home- and foreign-currency loans under stress, after Breuer, Jandačka, Rheinberger and Summer.

From the paper (2009, section 3): 100 loans of €10,000 for one year, the payment obligations, a
lognormal ability to pay, a default probability of 2% and an expected profit of €160 a loan.

The paper prints neither its covariance nor the inputs of the ability to pay, so everything under
"Assumed" is made up for this example. The results are not those of its Table 1.
"""

import itertools

import numpy as np
import sympy as sp
from scipy.optimize import root

import maxloss as ml

LOANS, AMOUNT, DEFAULT_PROBABILITY, TARGET_PROFIT = 100, 10_000, 0.02, 160

# Assumed: log growth of GDP, both interest rates and the log price of the foreign currency are
# jointly normal. The mean ability to pay is €12,000 times the growth factor of GDP.
NAMES = ["gdp", "home_rate", "foreign_rate", "fx"]
MEAN = np.array([0.02, 0.035, 0.022, 0.0])
STD = np.array([0.012, 0.005, 0.012, 0.04])
CORRELATION = np.array(
    [[1, 0.2, 0.1, -0.1], [0.2, 1, 0.5, 0.1], [0.1, 0.5, 1, 0.3], [-0.1, 0.1, 0.3, 1]]
)
MEAN_ABILITY, RADIUS, STRIKE, HEDGED_AMOUNT = 12_000, 4, 1.08, 300_000

region = ml.Ellipsoid(MEAN, CORRELATION * np.outer(STD, STD), RADIUS, names=NAMES)
gdp, home_rate, foreign_rate, fx, spread, volatility = sp.symbols([*NAMES, "spread", "volatility"])

# A borrower pays what is owed, or else what he can. His own luck u is integrated out.
LUCK, POSITIVE = "u ~ LogNormal(-s^2/2, s)", "owed > 0, able > 0"
payment = ml.conditional_expectation("Min(owed, able*u)", LUCK, assume=POSITIVE)
default = ml.conditional_expectation("(able*u < owed)", LUCK, assume=POSITIVE)
print("Expected payment:", payment)


def loan(rate: sp.Expr, price: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The expected profit and the default probability of one loan, given the four factors."""
    values = {
        "owed": AMOUNT * (1 + rate + spread) * price,
        "able": MEAN_ABILITY * sp.exp(gdp),
        "s": volatility,
    }
    symbols = {symbol: values[symbol.name] for symbol in payment.free_symbols}
    return payment.xreplace(symbols) - AMOUNT * (1 + rate) * price, default.xreplace(symbols)


def calibrated(profit: sp.Expr, probability: sp.Expr) -> dict[sp.Symbol, float]:
    """The spread and the volatility that meet both targets on average over the factors."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    grid = np.array(list(itertools.product(range(len(nodes)), repeat=len(NAMES))))
    scenarios = MEAN + nodes[grid] @ np.linalg.cholesky(region.cov).T
    masses = (weights / weights.sum())[grid].prod(axis=1)
    arguments = [gdp, home_rate, foreign_rate, fx, spread, volatility]
    both = sp.lambdify(arguments, [profit / TARGET_PROFIT, probability / DEFAULT_PROBABILITY])
    found = root(lambda pair: np.array(both(*scenarios.T, *pair)) @ masses - 1, [0.016, 0.06])
    if not found.success:
        raise RuntimeError(found.message)
    return {spread: found.x[0], volatility: found.x[1]}


losses = {}
for currency, rate, price in [("home", home_rate, sp.S.One), ("foreign", foreign_rate, sp.exp(fx))]:
    profit, probability = loan(rate, price)
    terms = calibrated(profit, probability)
    print(f"\nLoans in {currency} currency: spread {terms[spread]:.3%},", end=" ")
    print(f"volatility {terms[volatility]:.2%}\n")
    losses[currency] = -LOANS * profit.subs(terms)
    worst = ml.worst_scenario(losses[currency], region)
    contributions = ml.loss_contributions(worst)
    print(worst, contributions, sep="\n\n")
    print("Key factor:", contributions.key_factors[0])

print("\nA fall in GDP of 3% looks harmless for the foreign-currency loans:\n")
print(ml.compare_scenarios(losses["foreign"], region, {"gdp": -0.03}))

# The hedge: calls on the foreign currency, bought at their expected payoff.
payoff = HEDGED_AMOUNT * sp.Max(sp.exp(fx) - STRIKE, 0)
premium = ml.conditional_expectation(payoff, {fx: ml.Normal(MEAN[3], STD[3])}).evalf()
hedged = ml.worst_scenario(losses["foreign"] + premium - payoff, region)
print(f"\nCalls for €{premium:,.0f} cut the worst loss from €{worst.loss:,.0f}", end=" ")
print(f"to €{hedged.loss:,.0f}.\n\n{hedged}")
