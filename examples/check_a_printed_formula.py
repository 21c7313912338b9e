"""Check formulas as a paper prints them: one that is right, and two that are not."""

import maxloss as ml

linear = ml.derive("l*(mu - r)", "r ~ Normal(mu, sigma)")
print(ml.check(linear, max_loss=r"\sqrt{2k}\,\sigma\lvert l\rvert"), end="\n\n")

# The worst case moves against the position, not with it.
print(ml.check(linear, mean=r"\mu + \sqrt{2k}\,\sigma\operatorname{sgn}(l)"), end="\n\n")

# Lambert's W has two real branches, and a computer algebra system offers this one first.
claims = ml.derive("x", "x ~ Gamma(a, s)")
print(ml.check(claims, max_loss=r"-a s\,W_0\bigl(-e^{-1-k/a}\bigr)"))
