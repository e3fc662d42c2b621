"""Measures how deep deformed bodies lie in each other, from their vertices and facets and with no code of the solver.

Each body is lined with small simplices. Two simplices overlap by the shortest shift that parts them, which the
separating axis theorem gives: that shift is normal to a face of one of them or, in 3D, to an edge of each.
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from stress.grids import Grid, bodies_of
from stress.quadratics import evaluate
from stress.scene import Outcome, Scene

# Mortar contact closes the mean gap of a facet, so that single points may overlap by about a tenth of the deformation.
_ALLOWED_SHARE = 0.2
# Two halvings of a facet leave flat pieces that miss a sixteenth of its quadratic bulge.
_HALVINGS = 2
# Lengths below this are rounding errors, in a scene of size 1 that is posed up to 100 away from the origin.
_ROUNDING = 1e-11
# Edges whose directions have a smaller cross product are parallel, and give no axis.
_PARALLEL = 1e-9


def _halved(pieces: np.ndarray) -> np.ndarray:
    """Cut the segments or triangles (facets, pieces, d, d) of each facet at the middles of their edges."""
    d = pieces.shape[-1]
    middles = (pieces[:, :, :, None] + pieces[:, :, None, :]) / 2
    at_corners = [middles[:, :, corner] for corner in range(d)]
    central = [middles[:, :, [0, 1, 2], [1, 2, 0]]] if d == 3 else []
    return np.concatenate(at_corners + central, axis=1)


def linings(grid: Grid, displacement: np.ndarray) -> list[np.ndarray]:
    """Return simplices (n, d + 1, d) for each deformed body. Each joins a piece of a facet to its cell's centroid."""
    d = grid.dimension
    owners = (grid.facets[:, None, :, None] == grid.cells[None, :, None, :]).sum(axis=(2, 3)).argmax(axis=1)
    corners, pieces = grid.points[grid.cells[owners]], grid.points[grid.facets][:, None]
    for _ in range(_HALVINGS):
        pieces = _halved(pieces)
    apexes = np.broadcast_to(corners.mean(axis=1)[:, None, None], pieces[:, :, :1].shape)
    points = np.concatenate([pieces, apexes], axis=2).reshape(len(owners), -1, d)
    moved = points + evaluate(corners, displacement[owners], points)
    bodies = grid.bodies[owners]
    return [moved[bodies == body].reshape(-1, d + 1, d) for body in np.unique(bodies)]


def _axes(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the directions (pairs, axes, d) that may part pairs of simplices. Some may be zero."""
    starts, ends = np.triu_indices(one.shape[1], 1)
    edges = np.concatenate([simplex[:, ends] - simplex[:, starts] for simplex in (one, other)], axis=1)
    edges /= np.linalg.norm(edges, axis=2, keepdims=True)
    if one.shape[2] == 2:
        return edges[..., ::-1] * [-1, 1]
    first, second = np.triu_indices(edges.shape[1], 1)
    return np.cross(edges[:, first], edges[:, second])


def depth(one: np.ndarray, other: np.ndarray, reach: float) -> float:
    """Return the deepest overlap between two sets of simplices (n, d + 1, d).

    Sets that are apart give a negative number, no larger in size than their distance, or −∞ beyond `reach`.
    """
    near = (one.min(axis=1)[:, None] <= other.max(axis=1) + reach).all(axis=2)
    near &= (one.max(axis=1)[:, None] >= other.min(axis=1) - reach).all(axis=2)
    rows, columns = np.nonzero(near)
    one, other = one[rows], other[columns]
    axes = _axes(one, other)
    lengths = np.linalg.norm(axes, axis=2)
    own, theirs = one @ axes.swapaxes(1, 2), other @ axes.swapaxes(1, 2)
    shifts = np.minimum(own.max(axis=1) - theirs.min(axis=1), theirs.max(axis=1) - own.min(axis=1))
    shifts = np.divide(shifts, lengths, out=np.full(shifts.shape, np.inf), where=lengths > _PARALLEL)
    return float(shifts.min(axis=1).max(initial=-np.inf))


def deformations(grid: Grid, displacement: np.ndarray) -> np.ndarray:
    """Return for each body how far its vertices move relative to each other, less the nearest small rigid motion."""
    d, corners, bodies = grid.dimension, grid.points[grid.cells], grid.bodies
    values, axes = evaluate(corners, displacement, corners), np.eye(d)
    spins = [np.outer(one, other) - np.outer(other, one) for one, other in combinations(axes, 2)]
    sizes = []
    for body in np.unique(bodies):
        points, moves = corners[bodies == body].reshape(-1, d), values[bodies == body].ravel()
        shifts = [np.tile(axis, len(points)) for axis in axes]
        rigid = np.column_stack(shifts + [(points @ spin).ravel() for spin in spins])
        rest = moves - rigid @ np.linalg.lstsq(rigid, moves)[0]
        sizes.append(np.linalg.norm(np.ptp(rest.reshape(-1, d), axis=0)))
    return np.array(sizes)


def _hidden_dent(found: Outcome) -> float:
    """Return a bound on the dent under a corner, which a stress method's cellwise linear displacement does not show.

    The work of a contact force on its dent is at most twice the strain energy.
    """
    forces = np.maximum(found.normal_forces, np.linalg.norm(found.contact_forces, axis=1))
    return 2 * found.energy / forces[forces > 0].min(initial=np.inf)


@dataclass(frozen=True, eq=False)
class Overlap:
    """No body lies in another or in a rigid plane, and those that press on each other touch.

    Both hold to a share of the bodies' deformation, plus a `slack` for the facets of round bodies. A contact presses
    if its force is above `least_force`. Where a stress method is used, `is_mixed` adds the dent that it hides.
    """

    scene: Scene
    is_mixed: bool = False
    slack: float = 0.0
    least_force: float = 0.0

    def __call__(self, found: Outcome) -> str | None:
        grid = self.scene.grid
        lined, sizes = linings(grid, found.displacement), deformations(grid, found.displacement)
        slack = self.slack + _ROUNDING + (_hidden_dent(found) if self.is_mixed else 0.0)

        depths = {}
        for one, other in combinations(range(len(lined)), 2):
            allowed = _ALLOWED_SHARE * (sizes[one] + sizes[other]) + slack
            depths[one, other] = depth(lined[one], lined[other], allowed), allowed
            if depths[one, other][0] > allowed:
                return f"bodies {one} and {other} overlap by {depths[one, other][0]:.3g}, and may by {allowed:.3g}"

        for entry, wall in enumerate(self.scene.stages[-1].walls):
            own = bodies_of(wall.marker)
            if wall.kind == "plane":
                deepest = max(((wall.point - lined[body]) @ wall.normal).max() for body in own)
                allowed = _ALLOWED_SHARE * sizes[own].max() + slack
                if deepest > allowed:
                    return f"contact {entry} lies {deepest:.3g} deep in its plane, and may by {allowed:.3g}"
                measures = [(deepest, allowed)]
            else:
                pairs = product(own, bodies_of(wall.other))
                measures = [depths[min(pair), max(pair)] for pair in pairs if pair[0] != pair[1]]
            presses = np.linalg.norm(found.contact_forces[entry]) > self.least_force
            if presses and all(deepest < -allowed for deepest, allowed in measures):
                return f"contact {entry} carries a force across an open gap"
        return None
