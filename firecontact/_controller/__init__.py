"""The Robin iteration between bulk and strip. It knows no element."""
