"""Gaps and pairs, the contact laws, and the nonlinear solve on them."""
