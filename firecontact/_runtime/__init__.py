"""Errors, progress, limits, collective calls, and the calls into private Firedrake interfaces."""
