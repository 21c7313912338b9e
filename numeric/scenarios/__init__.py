"""Pure scenarios: ellipsoids, their meshes, and the worst scenario within one."""

from maxloss.numeric.scenarios.ellipsoid import Ellipsoid

__all__ = ["Ellipsoid"]
