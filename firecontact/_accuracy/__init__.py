"""The bound on the error of a solution, and the refinement that brings it down."""
