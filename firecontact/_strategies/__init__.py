"""The two ways to solve: bulk and strip under the controller, or Newton on the whole body."""
