"""The bulk and strip subproblems, and the PETSc solvers under them."""
