"""Finds the facets, edges or points near many line segments at once, with a tree of bounding spheres."""

import numpy as np

# A search starts with all spheres of this level, since the few above it rule out next to nothing.
_FIRST_LEVEL = 2
# A search holds at most about so many pairs of a segment and a sphere at a time, which bounds its memory.
_MOST_PAIRS = 400_000


def tree_order(centres: np.ndarray) -> np.ndarray:
    """Return an order of points (n, d) in which each half, quarter, eighth and so on lies close together."""
    order = np.arange(len(centres))
    for level in range(_depth(len(centres))):
        starts, sphere = _runs(len(centres), level)
        ordered = centres[order]
        extent = np.maximum.reduceat(ordered, starts) - np.minimum.reduceat(ordered, starts)
        along_longest = ordered[np.arange(len(order)), extent.argmax(axis=1)[sphere]]
        order = order[np.lexsort((along_longest, sphere))]
    return order


def _depth(count: int) -> int:
    """Return the last level at which every sphere holds an item. Its spheres hold one or two."""
    return max(count.bit_length() - 1, 0)


def _runs(count: int, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut `count` items into 2^level runs. Return where each run starts, and the run of each item."""
    starts = (np.arange(2**level) * count) >> level
    return starts, np.repeat(np.arange(2**level), np.diff(starts, append=count))


class SphereTree:
    """Bounds n simplices with the `corners` (n, k, d). An `order` from `tree_order` may stem from before they moved."""

    def __init__(self, corners: np.ndarray, order: np.ndarray | None = None) -> None:
        centres = corners.mean(axis=1)
        self._order = tree_order(centres) if order is None else order
        self._centres = centres[self._order]
        self._radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)[self._order]
        depth = _depth(len(corners))
        self._first_level = min(_FIRST_LEVEL, depth)
        self._levels = [self._spheres(level) for level in range(self._first_level, depth + 1) if len(corners)]
        self._leaf_starts = np.append(_runs(len(corners), depth)[0], len(corners))

    def _spheres(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        starts, sphere = _runs(len(self._order), level)
        centres = (np.maximum.reduceat(self._centres, starts) + np.minimum.reduceat(self._centres, starts)) / 2
        reach = np.linalg.norm(self._centres - centres[sphere], axis=1) + self._radii
        return centres, np.maximum.reduceat(reach, starts)

    def near(self, starts: np.ndarray, ends: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of a segment and a simplex that may lie within the segment's `reach` (s) of each other.

        The segments run from `starts` to `ends` (s, d). The pairs come as two arrays of indices.
        """
        segments = _Segments(starts, ends, reach)
        found = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int))]
        roots = 2**self._first_level
        pending = [(0, np.repeat(np.arange(len(starts)), roots), np.tile(np.arange(roots), len(starts)))]
        while pending and self._levels:
            level, segment, sphere = pending.pop()
            if len(segment) > _MOST_PAIRS:
                pending += zip([level] * 2, np.array_split(segment, 2), np.array_split(sphere, 2), strict=True)
                continue
            centres, radii = self._levels[level]
            meets = segments.meet(segment, centres[sphere], radii[sphere])
            segment, sphere = segment[meets], sphere[meets]
            if level + 1 < len(self._levels):
                pending.append((level + 1, segment.repeat(2), (2 * sphere[:, None] + (0, 1)).ravel()))
                continue
            owner, item = members(self._leaf_starts, sphere)
            meets = segments.meet(segment[owner], self._centres[item], self._radii[item])
            found.append((segment[owner][meets], self._order[item[meets]]))
        segment, simplex = map(np.concatenate, zip(*found, strict=True))
        return segment, simplex


class _Segments:
    def __init__(self, starts: np.ndarray, ends: np.ndarray, reach: np.ndarray) -> None:
        self._middles, self._reach = (starts + ends) / 2, reach
        self._half_lengths = np.linalg.norm(ends - starts, axis=1) / 2
        self._directions = (ends - starts) / np.where(self._half_lengths > 0, 2 * self._half_lengths, 1)[:, None]

    def meet(self, segment: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
        arms, directions = centres - self._middles.take(segment, axis=0), self._directions.take(segment, axis=0)
        half_lengths = self._half_lengths[segment]
        along = np.minimum(np.maximum(np.einsum("pi,pi->p", arms, directions), -half_lengths), half_lengths)
        arms -= along[:, None] * directions
        return np.einsum("pi,pi->p", arms, arms) <= np.square(radii + self._reach[segment])


def members(starts: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List the items of some runs, where run k holds the items from `starts[k]` up to `starts[k + 1]`.

    Returns for each listed item the place of its run in `runs`, and the item.
    """
    counts = starts[runs + 1] - starts[runs]
    owner = np.repeat(np.arange(len(runs)), counts)
    return owner, np.arange(len(owner)) + (starts[runs] - np.cumsum(counts) + counts)[owner]
