"""From four dimensions up, a finer mesh keeps its blind spots, and Sobol points close them."""

import numpy as np

import maxloss as ml

print("factors  fineness  points  missed by the mesh  by as many Sobol points")
for dimension in (3, 4, 5):
    region = ml.Ellipsoid(np.zeros(dimension), np.eye(dimension), radius=3)
    for fineness in (3, 5):
        mesh = region.mesh_quality(fineness)
        sobol = region.blind_spot(region.sobol(mesh.size))
        print(
            f"{dimension:7}  {fineness:8}  {mesh.size:6}  "
            f"{mesh.blind_spot.share:18.1%}  {sobol.share:23.1%}"
        )

# A butterfly loses most near the mean, which no point on the shell comes close to.
region = ml.Ellipsoid([0, 0], [[1, 0.5], [0.5, 1]], radius=3, names=["short", "long"])
worst = ml.worst_scenario("Max(0, 1 - Abs(short)) + Max(0, 1 - Abs(long))", region)
print(f"\nWorst loss of two butterflies: {worst.loss:.3f}")
for place, interior in (("shell", False), ("interior", True)):
    found = worst.loss_function(region.mesh(30, interior=interior)).max()
    print(f"Found by a mesh of the {place}: {found:.3f}")
