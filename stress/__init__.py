"""Seeded random cases, solved through the public API and judged by code that shares nothing with the solver."""
