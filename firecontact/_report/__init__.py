"""The pictures of a solution."""
