"""Measurements of speed and memory, and the paper's tables."""
