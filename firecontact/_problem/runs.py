"""Tells a polygon with blunt corners from a coarse curve, by how evenly a run of kinks turns.

On a curve, a kink's angle is the curvature times the mean width of its two facets, and the curvature changes smoothly.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# Three facets in a row sample an arc if their widths, and their two kinks, differ by less than this factor.
_EVEN = 1.1
# A kink fits the curvature of its two neighbours if it is off by less than this share, or than this angle.
_FITTING_SHARE, _FITTING_ANGLE = 0.15, np.radians(1)
# That holds from so many inner kinks on. Fewer fit more easily by chance, and must do so more closely in proportion.
_LONG_RUN = 8


def irregular_kinks(patches: np.ndarray, angles: np.ndarray, widths: np.ndarray, is_strip: np.ndarray) -> np.ndarray:
    """Mark those of k kinks that form a run which samples no curve.

    A kink has an angle (k) between two plane `patches` (k, 2) with `widths` (k, 2) across it. A run is a chain of
    patches, each of which `is_strip` and has at most two kinks. It samples a curve if three of its patches in a row
    are even, or if most of its inner kinks fit their neighbours.
    """
    count = len(angles)
    links = sparse.coo_array((np.ones(count), tuple(patches.T)), shape=(len(is_strip),) * 2)
    run = np.unique(connected_components(links, directed=False)[1][patches[:, 0]], return_inverse=True)[1]
    is_link = (is_strip & (np.bincount(patches.ravel(), minlength=len(is_strip)) <= 2))[patches].all(axis=1)
    is_chain = np.bincount(run, ~is_link) == 0

    order = np.argsort(patches.ravel(), kind="stable")
    shared = np.flatnonzero(np.diff(patches.ravel()[order]) == 0)
    first, second = order[shared] // 2, order[shared + 1] // 2
    three_widths, two_angles = (
        np.hstack([widths[first], widths[second]]),
        np.column_stack([angles[first], angles[second]]),
    )
    is_even = np.maximum(_spread(three_widths), _spread(two_angles)) < _EVEN
    has_arc = np.bincount(run[first], is_even, len(is_chain)) > 0

    log_curvature, own, other = np.log(angles / widths.mean(axis=1)), np.append(first, second), np.append(second, first)
    is_inner = np.bincount(own, minlength=count) == 2
    expected = np.exp(np.bincount(own, log_curvature[other] / 2, count) * is_inner) * widths.mean(axis=1)
    inner_kinks = np.bincount(run, is_inner)
    allowed = np.maximum(_FITTING_SHARE * angles, _FITTING_ANGLE) * np.minimum(inner_kinks / _LONG_RUN, 1)[run]
    is_smooth = 2 * np.bincount(run, is_inner & (abs(angles - expected) < allowed)) > inner_kinks
    return (is_chain & ~has_arc & ~is_smooth)[run]


def _spread(rows: np.ndarray) -> np.ndarray:
    """Return the greatest value of each row over its least."""
    return rows.max(axis=1) / rows.min(axis=1)
