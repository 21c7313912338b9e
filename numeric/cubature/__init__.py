"""Integrals over hidden factors, whose mass may lie far out, in narrow or in several peaks.

An integrand takes points of shape (N, d) and returns rows of N values. The first rows are its
guides: logarithms of positive functions, each of which is to be integrated to a small relative
error. Further rows are carried along.
"""

from maxloss.numeric.cubature.integrator import Integrator
from maxloss.numeric.cubature.nodes import Integrand, Nodes, log_normal_density

__all__ = ["Integrand", "Integrator", "Nodes", "log_normal_density"]
