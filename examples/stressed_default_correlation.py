"""Table 2 of Breuer and Csiszár's "Stress Tests": the worst case raises the default correlation."""

import maxloss as ml

portfolio = ml.CreditPortfolio([0.0133, 0.0002], [0.5, 0.4], 0.5, names=["A", "B"])
solution = ml.solve(portfolio, k=2)
worst = solution.worst_case

print(worst)
print(f"Expected loss: {portfolio.expected_loss:.2%} -> {solution.max_loss:.2%}")
before, after = portfolio.default_correlation[0, 1], worst.default_correlation[0, 1]
print(f"Default correlation: {before:.2%} -> {after:.2%}")
