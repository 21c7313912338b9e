"""Meshes against one matrix product, and the general search against the exact solver."""

import numpy as np
import sympy as sp
from timing import best_times, report, seconds

import maxloss as ml


def random_ellipsoid(rng: np.random.Generator, size: int) -> ml.Ellipsoid:
    root = rng.normal(size=(size, size + 2))
    return ml.Ellipsoid(rng.normal(size=size), root @ root.T / size, rng.uniform(1, 5))


def mesh_speed(rng: np.random.Generator) -> None:
    ellipsoid = random_ellipsoid(rng, 10)
    points, matrix = rng.normal(size=(ellipsoid.mesh_size(10), 10)), rng.normal(size=(10, 10))
    mesh, product = best_times(lambda: ellipsoid.mesh(10), lambda: points @ matrix, repeats=15)
    report("mesh at d = 10, fineness 10, over one product of its shape", mesh / product, at_most=4)


def search_error(rng: np.random.Generator, size: int) -> float:
    """The relative error of the search, which sees only a callable, on an indefinite quadratic."""
    ellipsoid = random_ellipsoid(rng, size)
    rotation, _ = np.linalg.qr(rng.normal(size=(size, size)))
    signs = np.append([1, -1], rng.choice([1, -1], size - 2))
    gamma = rotation * (signs * 10 ** rng.uniform(-1, 1, size)) @ rotation.T
    delta = rng.normal(size=size) * 10 ** rng.uniform(-3, 1)
    x = np.array(sp.symbols(ellipsoid.names))
    terms = [*(delta * x), *(gamma * np.outer(x, x)).ravel()]
    exact = ml.worst_scenario(sp.Add(*terms), ellipsoid)
    found = ml.worst_scenario(lambda v: (delta + gamma @ v) @ v, ellipsoid)
    if not exact.exact or found.exact:
        raise RuntimeError("The two routes were not the exact solver and the search.")
    return abs(found.loss / exact.loss - 1)


def search_accuracy(rng: np.random.Generator) -> None:
    errors: list[float] = []
    spent = seconds(lambda: errors.extend(search_error(rng, 2 + i % 19) for i in range(200)))
    report("search, worst relative error on 200 indefinite quadratics", max(errors), at_most=1e-8)
    report("seconds for each, by both routes", spent / len(errors))


if __name__ == "__main__":
    mesh_speed(np.random.default_rng(0))
    search_accuracy(np.random.default_rng(1))
