"""The fine discretization, as cell matrices on nodal displacements, and its constraints."""
