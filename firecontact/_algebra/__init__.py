"""Orderings, factorizations, Krylov solvers and PETSc options. It knows neither meshes nor contact."""
