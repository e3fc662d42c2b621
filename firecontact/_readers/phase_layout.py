"""Refuses a table of whole numbers that holds more than a grid of phases: labels, totals, or a list of points."""

import numpy as np

from firecontact._runtime.errors import InputError

_IF_PHASES = "If these are phases, use a .npy array."
# Fewer values than these may look like labels or totals by chance.
_LEAST_LENGTH = 3


def check_layout(grid: np.ndarray) -> None:
    """Raise InputError, with what the table looks like, unless all of it can be phases."""
    if _is_list_of_points(grid):
        raise InputError(
            f"the table looks like a list of {len(grid):,} points with their coordinates, and not like a grid. Such a "
            "list does not say which way its axes run. Save one row of phases for each y, with the highest y on top. "
            + _IF_PHASES
        )
    for name, table in (("row", grid), ("column", grid.T)):
        for end, line, rest in (("first", table[0], table[1:]), ("last", table[-1], table[:-1])):
            # Where labels run along two sides, the corner and the other side's labels are no phases either.
            if any(_are_labels(line[inner], rest[:, inner]) for inner in (slice(None), slice(1, None), slice(-1))):
                raise InputError(
                    f"the {end} {name} counts {line[0]}, {line[1]}, {line[2]}, …, so it looks like labels and not "
                    f"phases. Save the grid without header and index. {_IF_PHASES}"
                )
            if _are_totals(line, rest):
                raise InputError(
                    f"the {end} {name} holds the sums of the others, so it looks like totals and not phases. "
                    f"Save the grid without it. {_IF_PHASES}"
                )


def _are_labels(line: np.ndarray, rest: np.ndarray) -> bool:
    """Labels rise or fall all the way, through values that are no phases of the rest."""
    steps = np.diff(line)
    if len(line) < _LEAST_LENGTH or not rest.size or not ((steps > 0).all() or (steps < 0).all()):
        return False
    # A map that gives each grain a number of its own has rising rows too.
    if len(np.unique(rest)) > max(rest.size / 2, len(line)):
        return False
    foreign = np.count_nonzero(~np.isin(line, rest))
    if len(line) == _LEAST_LENGTH:
        return bool(foreign >= 2 and steps[0] == steps[1] and abs(steps[0]) > 1)
    # Coordinates that were rounded to whole numbers differ by 1 in their steps.
    return bool((foreign and np.ptp(steps) == 0) or (foreign >= 2 and np.ptp(steps) == 1) or 2 * foreign > len(line))


def _are_totals(line: np.ndarray, rest: np.ndarray) -> bool:
    """Totals are the sums of the rest, and some of them are no phase of it. Layers 1, 2, 3 are none."""
    is_large = min(len(line), len(rest) + 1) >= _LEAST_LENGTH
    is_layered = not np.ptp(rest, axis=1).any()
    return bool(
        is_large and not is_layered and np.array_equal(line, rest.sum(axis=0)) and not np.isin(line, rest).all()
    )


def _is_list_of_points(grid: np.ndarray) -> bool:
    """In such a list, two or three columns name each point once, and each coordinate comes up again and again."""
    count, width = grid.shape
    if not 3 <= width <= 5 or count < 4:
        return False
    for axes in (2, 3):
        for first in range(width - axes + 1):
            coordinates = grid[:, first : first + axes]
            extents = [len(np.unique(column)) for column in coordinates.T]
            is_lattice = min(extents) > 1 and (np.prod(extents) == count or (count > 12 and max(extents) < count))
            if width > axes and count > 2**axes and is_lattice and len(np.unique(coordinates, axis=0)) == count:
                return True
    return False
