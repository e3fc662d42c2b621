"""The rigid-body modes of the bodies of a model."""

import numpy as np

from firecontact._discrete.model import Model
from firecontact._runtime.parallel import summed


def rigid_modes(points: np.ndarray) -> np.ndarray:
    """Return the translations, then the rotations about the origin, at the points: (…, component, mode)."""
    d = points.shape[-1]
    translations = np.broadcast_to(np.eye(d), (*points.shape, d))
    turns = [points[..., ::-1] * [-1, 1]] if d == 2 else [np.cross(axis, points) for axis in np.eye(3)]
    return np.concatenate([translations, np.stack(turns, axis=-1)], axis=-1)


class RigidModes:
    """A rigid motion of all bodies is a flat array of `size` amounts: `per_body` for each body in turn.

    Rotations are scaled to move a point by about 1. A body of revolution can only shift along its axis.
    """

    def __init__(self, model: Model) -> None:
        self.model, d = model, model.dimension
        self.present = np.array([1]) if model.is_axisymmetric else np.arange(d * (d + 1) // 2)
        self.per_body = len(self.present)
        self.size = self.per_body * model.bodies[0]
        self._centre = model.problem.bounding_box.mean(axis=0)

    def _at(self, position: np.ndarray) -> np.ndarray:
        return rigid_modes((position - self._centre) / self.model.size)[..., self.present]

    def at(self, position: np.ndarray, body: np.ndarray) -> np.ndarray:
        """Return the modes (p, d, size) at p points of the given bodies."""
        values = np.zeros((len(body), self.model.bodies[0], self.model.dimension, self.per_body))
        values[np.arange(len(body)), body] = self._at(position)
        return values.swapaxes(1, 2).reshape(len(body), self.model.dimension, self.size)

    def of_translations(self, shifts: np.ndarray) -> np.ndarray:
        """Return the motion that shifts each body by a vector (bodies, d), as far as the modes can."""
        d = self.model.dimension
        return np.pad(shifts, ((0, 0), (0, d * (d - 1) // 2)))[:, self.present].ravel()

    def field(self, barycentric: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Return a rigid motion at the given nodes of every owned cell, one row a cell."""
        own = amounts.reshape(-1, self.per_body)[self.model.bodies[1]]
        values = np.einsum("cnim,cm->cni", self._at(barycentric @ self.model.corners()), own)
        return values.reshape(len(own), len(barycentric) * self.model.dimension)

    def about_own_centres(self, work: np.ndarray) -> np.ndarray:
        """Turn the work on the modes into resultants (bodies, per_body). Collective.

        Each moment is about the middle of its own body, and divided by about that body's length.
        """
        model, resultants = self.model, work.reshape(-1, self.per_body).copy()
        if model.is_axisymmetric:
            return resultants
        d, arms = model.dimension, (model.node_positions - self._centre) / model.size
        columns = [np.ones(len(arms)), np.square(arms).sum(axis=1), *arms.T]
        sums = summed(model.comm, [np.bincount(model.node_bodies, column, len(resultants)) for column in columns])
        centres = (sums[2:] / sums[0]).T
        # The nodes of a rod of length L lie L/√12 from its middle, in the root mean square.
        lengths = np.sqrt(12 * (sums[1] / sums[0] - np.square(centres).sum(axis=1)))
        resultants[:, d:] -= np.einsum("bi,bim->bm", resultants[:, :d], rigid_modes(centres)[..., d:])
        resultants[:, d:] /= lengths[:, None]
        return resultants

    def work(self, position: np.ndarray, body: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """Return the work on each mode of the forces (p, d) that the ranks hold at points of the given bodies."""
        arms = (position - self._centre) / self.model.size
        if self.model.dimension == 2:
            columns = [*forces.T, arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0]]
        else:
            columns = [*forces.T, *np.cross(arms, forces).T]
        count = self.model.bodies[0]
        work = [
            np.bincount(body, columns[mode], count) if count > 1 else [columns[mode].sum()] for mode in self.present
        ]
        return summed(self.model.comm, work).T.ravel()
