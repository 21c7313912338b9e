"""A proposition with its proof in a paper's own symbols, a table, and a Python function."""

import maxloss as ml

claims = ml.derive("s", "s ~ CompoundPoisson(rate, Exponential(1/size))", assume="size > 0")

print(claims.latex(names={"rate": r"\lambda", "size": "m", "s": "S", "theta": "t"}))
print(ml.solve(claims, k=[0.1, 1, 4.6], params={"rate": 3, "size": 2}).latex())
print(claims.python("worst_total_claims"))
