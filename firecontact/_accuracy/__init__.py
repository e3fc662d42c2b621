"""Bounds on the error of a solution, and refinement until they meet a target. docs/accuracy.md has the proof."""
