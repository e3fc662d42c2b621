"""The Solver: load steps, sliding, the final checks, and the results of a solve."""
