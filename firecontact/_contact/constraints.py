"""The contact problem in the unknowns of a linear system."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from firecontact._algebra.springs import Attachment
from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.law import Law
from firecontact._contact.motions import FreeMotions
from firecontact._contact.points import ContactPoints


class ContactUnknowns:
    """The free unknowns that contact can act on, by `node` and `axis`.

    Where no direction can change, those that no point sees are left out, such as the tangential ones on a plane.
    """

    def __init__(self, geometry: ContactGeometry, motions: FreeMotions, points: ContactPoints) -> None:
        self.frames = motions.frames
        expansion, node, axis = geometry.expansion(self.frames)
        kept = np.flatnonzero((abs(points.rows @ expansion).sum(axis=0) > 0) | geometry.turns)
        self.expansion, self.node, self.axis = expansion[:, kept], node[kept], axis[kept]
        tools = geometry.positions.size + np.flatnonzero(motions.tool_axes)
        self.tool_expansion = sparse.eye_array(expansion.shape[0], format="csc")[:, tools]

    def __len__(self) -> int:
        return len(self.node)

    def matches(self, other: "ContactUnknowns") -> bool:
        """Say whether both give the same matrices."""
        same_list = np.array_equal(self.node, other.node) and np.array_equal(self.axis, other.axis)
        return same_list and self.frames.matches(other.frames)

    def displacement(self, listed: np.ndarray, tools: np.ndarray, prescribed: np.ndarray) -> np.ndarray:
        """Return the surface displacement for values of these unknowns and of the obstacles' free axes."""
        return prescribed + (self.expansion @ listed + self.tool_expansion @ tools).reshape(prescribed.shape)


class Constraints:
    """One linearization of the contact `points`, on the listed unknowns (`attachment`) and on the obstacles' free axes.

    `motion_rows` (m·c, r) are the relative displacements in the r motions that the supports leave free, and
    `motion_bodies` (bodies, modes, r) says how those move the bodies.
    """

    def __init__(self, points: ContactPoints, unknowns: ContactUnknowns, motions: FreeMotions, couples: bool) -> None:
        self.points = points
        self.tool_rows = (points.rows @ unknowns.tool_expansion).toarray()
        self.motion_rows = motions.seen(points, motions.remaining)
        self.motion_bodies = motions.of_bodies(motions.remaining) if motions.remaining.size else np.zeros((0, 0, 0))
        kernel = unknowns.expansion.T @ (motions.on_surface @ motions.remaining)
        self.attachment = Attachment(
            sparse.csr_array(points.rows @ unknowns.expansion), kernel, couples, points.shape[1]
        )


@dataclass(frozen=True, eq=False)
class ContactProblem:
    """What a subproblem must know of the contact in one load increment.

    `offset` (m, c) is the relative displacement while all unknowns are zero. `tool_forces` drive the obstacles' free
    axes, and `drive` is the work of all loads on the free motions. `force_scale` is the summed size of those loads.
    `support_travel` is the farthest that a support has moved. A solve ends at the relative `tolerance`, and may
    describe a slow step to `show`.
    """

    constraints: Constraints
    law: Law
    offset: np.ndarray
    tool_forces: np.ndarray
    drive: np.ndarray
    force_scale: float
    support_travel: float
    tolerance: float
    show: Callable[[str], None]
