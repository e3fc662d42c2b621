"""Judges that need statics alone. Each looks at the end of the last stage, and returns what is wrong or None."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stress.grids import bodies_of
from stress.scene import Outcome, Scene

# The sum of a body's forces over their sizes. Equilibrium is exact on any mesh, so this is for the iteration alone.
_IMBALANCE = 0.005
# In radians. A solver may take the normal of the dented face, which here slopes by less than half of this.
_ANGLE = 0.02
# A solver may leave contact 1 % from exact by its penalty, and lever arms change a little as the bodies deform.
FORCE_TOLERANCE = 0.02


def force_on(body: int, entry: int, scene: Scene, found: Outcome) -> np.ndarray:
    """Return the force that a contact entry exerts on one of its two bodies."""
    is_named_first = body in bodies_of(scene.stages[-1].walls[entry].marker)
    return found.contact_forces[entry] * (1 if is_named_first else -1)


def _text(vector: Any) -> str:
    return np.array2string(np.asarray(vector), precision=4)


def _traction_force(scene: Scene, marker: int, traction: np.ndarray) -> np.ndarray:
    corners = scene.grid.points[scene.grid.facets[scene.grid.markers == marker]]
    edges = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / (scene.grid.dimension - 1)
    return areas.sum() * traction


@dataclass(frozen=True, eq=False)
class Balance:
    """The loads, reactions and contact forces on each body add up to zero. Tractions must be vectors.

    An entry that spans several bodies reports only their sum, so they are then balanced together.
    """

    scene: Scene

    def _forces(self, found: Outcome) -> list[tuple[list[int], np.ndarray]]:
        """Return each force, with the bodies that share it."""
        scene, stage, bodies = self.scene, self.scene.stages[-1], self.scene.grid.bodies
        weights = scene.grid.volumes[:, None] * scene.force
        forces = [([body], weights[bodies == body].sum(axis=0)) for body in np.unique(bodies).tolist()]
        forces += [(bodies_of(side), _traction_force(scene, side, value)) for side, value in stage.tractions.items()]
        forces += [(bodies_of(hold.marker), force) for hold, force in zip(stage.holds, found.reactions, strict=True)]
        for wall, force in zip(stage.walls, found.contact_forces, strict=True):
            forces.append((bodies_of(wall.marker), force))
            if wall.kind == "against":
                forces.append((bodies_of(wall.other), -force))
        return forces

    def __call__(self, found: Outcome) -> str | None:
        forces, groups = self._forces(found), np.unique(self.scene.grid.bodies)
        for bodies, _ in forces:
            groups[np.isin(groups, groups[bodies])] = groups[bodies].min()
        # The pressure of a fit has no resultant, but sets the scale.
        scale = max(abs(found.normal_forces).max(), *(np.linalg.norm(force) for _, force in forces))
        for group in np.unique(groups):
            total = sum(force for bodies, force in forces if groups[bodies[0]] == group)
            if not np.linalg.norm(total) <= _IMBALANCE * scale:
                return f"the forces on body {group} add up to {_text(total)}, among forces of {scale:.3g}"
        return None


@dataclass(frozen=True, eq=False)
class Couple:
    """The stress in a weightless `body` carries the moment of the forces on its level top and its level bottom.

    By the mean stress theorem, ∫σ·up dV is the height times the force of the contact `entry` on the top. That holds on
    any mesh, since a linear field is a test function.
    """

    scene: Scene
    body: int
    entry: int = 0

    def __call__(self, found: Outcome) -> str | None:
        grid = self.scene.grid
        own = grid.bodies == self.body
        carried = grid.volumes[own] @ found.stress[own, :, -1] / np.ptp(grid.points[grid.cells[own], -1])
        force = force_on(self.body, self.entry, self.scene, found)
        if np.linalg.norm(carried - force) <= FORCE_TOLERANCE * np.linalg.norm(force):
            return None
        return f"the stress in body {self.body} carries {_text(carried)}, and its contact force is {_text(force)}"


@dataclass(frozen=True, eq=False)
class Cone:
    """The force of an `entry` on body 0 is not zero, and lies in Coulomb's cone about the unit `normal`.

    If that body slides along the unit vector `slip`, the force lies on the cone and opposes the slip.
    """

    scene: Scene
    normal: np.ndarray
    slip: np.ndarray | None = None
    entry: int = 0

    def __call__(self, found: Outcome) -> str | None:
        force = force_on(0, self.entry, self.scene, found)
        friction = self.scene.stages[-1].walls[self.entry].friction
        if not force @ self.normal > 0:
            return f"contact {self.entry} does not press: its force is {_text(force)}"
        axis, opening = self.normal, np.arctan(friction)
        if self.slip is not None:
            axis, opening = (self.normal - friction * self.slip) / np.hypot(1, friction), 0.0
        excess = np.arccos(min(force @ axis / np.linalg.norm(force), 1)) - opening
        if excess <= _ANGLE:
            return None
        where = "outside the friction cone" if self.slip is None else "from that of sliding"
        return f"the force {_text(force)} of contact {self.entry} points {np.degrees(excess):.3g}° {where}"


@dataclass(frozen=True, eq=False)
class Force:
    """The force of an `entry` on body 0 is `right`. If that is one number, it is the upward component."""

    scene: Scene
    right: Any
    entry: int = 0
    tolerance: float = FORCE_TOLERANCE

    def __call__(self, found: Outcome) -> str | None:
        force = force_on(0, self.entry, self.scene, found)
        force = force if np.ndim(self.right) else force[-1]
        if np.linalg.norm(force - self.right) <= self.tolerance * np.linalg.norm(self.right):
            return None
        return f"the force of contact {self.entry} is {_text(force)} for {_text(self.right)}"


@dataclass(frozen=True, eq=False)
class NormalForce:
    """The pressure of the only contact entry integrates to `right`, within the absolute `tolerance`."""

    right: float
    tolerance: float

    def __call__(self, found: Outcome) -> str | None:
        (normal_force,) = found.normal_forces
        if abs(normal_force - self.right) <= self.tolerance:
            return None
        return f"the normal force is {normal_force:.4g} for {self.right:.4g}"


@dataclass(frozen=True, eq=False)
class UniformPressure:
    """The stress in every cell is a `pressure` along the last axis: the patch test."""

    pressure: float

    def __call__(self, found: Outcome) -> str | None:
        right = np.zeros(found.stress.shape[1:])
        right[-1, -1] = -self.pressure
        error = abs(found.stress - right).max() / self.pressure
        return None if error <= FORCE_TOLERANCE else f"the stress is off a uniform pressure by {error:.2g}"


@dataclass(frozen=True, eq=False)
class Work:
    """Clapeyron's theorem: a smooth corner that touches from the start and is pushed by `travel` stores ½F·travel.

    Any less is the work that the force has lost by sinking in, so this measures the overlap with every element.
    """

    scene: Scene
    travel: float
    tolerance: float

    def __call__(self, found: Outcome) -> str | None:
        work = force_on(0, 0, self.scene, found)[-1] * self.travel / 2
        if abs(found.energy - work) <= self.tolerance * work:
            return None
        return f"the energy is {found.energy:.4g}, and the work of the support {work:.4g}"
