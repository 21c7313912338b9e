import sympy as sp

from maxloss.symbolic.analysis.implicit import Root
from maxloss.symbolic.analysis.signs import sign
from maxloss.symbolic.base.symbols import size
from maxloss.symbolic.expectations.boundary import Boundary
from maxloss.symbolic.expectations.composition import composed_boundary
from maxloss.symbolic.laws import CompoundPoisson, RandomSum
from maxloss.symbolic.model.structure import fresh_name, symbol_for
from maxloss.symbolic.rules.jumps import Jumps
from maxloss.symbolic.rules.problem import Cumulant, CumulantProblem, Effort

_HEAVY_COUNT = "The count has no exponential moment, so the jump's $Λ$ must not be positive."


def _with_heavy_count(jumps: Jumps, cgf: sp.Expr, inner: Boundary) -> Boundary:
    """`cgf` and `inner` are one jump's."""
    if not jumps.can_rise():
        end = inner
    elif jumps.drift() >= 0:
        end = Boundary(sp.S.Zero)
    elif sign(jumps.last_value(inner.reach, cgf)) <= 0:
        end = inner
    else:
        z = sp.Dummy("z", positive=True)
        # There Λ′ is the mean count times the slope of the jump's Λ.
        steep = False if jumps.has_mean_count() else None
        end = Boundary(Root(cgf.xreplace({size: z}), z, 0, inner.reach), steep)
    return end.because("composition", _HEAVY_COUNT)


def random_sum(problem: CumulantProblem) -> Cumulant | None:
    """A sum of $N$ independent copies of $Y$ has $Λ(θ) = Λ_{N}(Λ_{Y}(θ))$."""
    if problem.single is None or problem.loss != problem.single[0]:
        return None
    law = problem.single[1]
    if not isinstance(law, RandomSum | CompoundPoisson):
        return None
    n = symbol_for(fresh_name("N", problem.taken), law.count)
    y = symbol_for(fresh_name("Y", problem.taken), law.law)
    if law.count.support().hi == 0:
        return problem.derive(sp.S.Zero)
    count = problem.derive(n, {n: law.count}, side=0)
    # The domain rests on the jump's Λ, and not only on that one's domain.
    effort = Effort.QUICK if problem.effort == Effort.DOMAIN_ONLY else problem.effort
    jump = problem.derive(y, {y: law.law}, effort=effort)

    def boundary(side: int) -> Boundary:
        inner, jumps, cgf = jump.boundary(side), Jumps(problem, side), jump.at(side * size)
        level = sp.oo if inner.reach == 0 else count.boundary(1).reach
        if level == 0:
            end = _with_heavy_count(jumps, cgf, inner)
        else:
            is_open = level != sp.oo and not jump.is_closed()
            last = jumps.last_value(inner.reach, cgf) if is_open else None
            end = composed_boundary(inner, [(jump.cgf, count.boundary)], side, last)
        return end.about(side * problem.loss)

    return Cumulant(count.at(jump.cgf), boundary, (jump, count))
