"""Compiling, the k-equation solver, samples, credit, ellipsoids and meshes."""
