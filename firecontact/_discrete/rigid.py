"""Rigid motions that the supports leave free.

Contact may stop such a motion. If no obstacle is in its way and no load drives it, it does not affect the stress:
the solver pins it, and removes it from the result. Any other free motion is an error.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.optimize import nnls

from firecontact._discrete.contact_law import ContactPoints, best_step
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Load, Model, State
from firecontact._runtime.errors import InputError
from firecontact._runtime.firedrake_internals import reference_nodes
from firecontact._runtime.parallel import summed
from firecontact._runtime.progress import Progress


def rigid_modes(points: np.ndarray) -> np.ndarray:
    """Return the translations, then the rotations about the origin, at the points: (…, component, mode)."""
    d = points.shape[-1]
    translations = np.broadcast_to(np.eye(d), (*points.shape, d))
    turns = [points[..., ::-1] * [-1, 1]] if d == 2 else [np.cross(axis, points) for axis in np.eye(3)]
    return np.concatenate([translations, np.stack(turns, axis=-1)], axis=-1)


def _kernel(matrix: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the kernel of a matrix whose rows have about length 1, or are zero."""
    columns = matrix.shape[1]
    _, singular, basis = np.linalg.svd(np.vstack([matrix, np.zeros((columns, columns))]), full_matrices=False)
    return basis[singular < 1e-7].T


class FreeMotions:
    """The free rigid motions of all bodies, as columns of coefficients of their rigid modes.

    `frames` are the given ones with the pins added. `at_contact` is each remaining motion's normal displacement
    at the contact points.
    """

    def __init__(self, model: Model, frames: Frames, points: ContactPoints, supports: dict[str, np.ndarray]) -> None:
        self._model, self._points = model, points
        self._centre = model.problem.bounding_box.mean(axis=0)
        self._modes = model.dimension * (model.dimension + 1) // 2
        self._free = _kernel(self._rows(supports["position"], supports["direction"], supports["body"]))
        self._normal = self._rows(points.position, points.direction, points.body)
        self._idle = self._free @ _kernel(self._normal @ self._free)
        self.frames, pins = self._pin(frames)
        self._stopped = self._free @ _kernel(pins @ self._free)
        self.at_contact = self._normal @ self._stopped

    def _rows(self, position: np.ndarray, direction: np.ndarray, body: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(body), self._model.bodies[0], self._modes))
        rows[np.arange(len(body)), body] = np.einsum("pi,pim->pm", direction, self._at(position))
        return rows.reshape(len(body), rows.shape[1] * self._modes)

    def _at(self, position: np.ndarray) -> np.ndarray:
        return rigid_modes((position - self._centre) / self._model.size)

    def _pin(self, frames: Frames) -> tuple[Frames, np.ndarray]:
        """Fix as many tangential unknowns of contact nodes as there are idle motions."""
        points, count = self._points, self._idle.shape[1]
        if not count:
            return frames, np.zeros((0, len(self._free)))
        slot = np.searchsorted(frames.nodes, points.node)
        taken = frames.fixed.copy()
        taken[slot, points.axis] = True
        point, axis = np.nonzero(~taken[slot])
        rows = self._rows(points.position[point], np.linalg.inv(frames.basis)[slot[point], axis], points.body[point])
        loose = self._idle @ _kernel(rows @ self._idle)
        if loose.size:
            raise InputError(f"nothing holds the body: it is free to {self._describe(loose)}. {self._cure(loose)}")
        chosen = qr((rows @ self._idle).T, mode="r", pivoting=True)[1][:count]
        fixed = frames.fixed.copy()
        fixed[slot[point[chosen]], axis[chosen]] = True
        return replace(frames, fixed=fixed), rows[chosen]

    def holds(self, active: np.ndarray) -> bool:
        """Say whether the active contact points stop every free motion."""
        return not self.at_contact.shape[1] or not _kernel(self.at_contact[active]).size

    def _field(self, barycentric: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Return a rigid motion at the given nodes of every cell."""
        own = coefficients.reshape(-1, self._modes)[self._model.bodies[1]]
        values = np.einsum("cnim,cm->cni", self._at(barycentric @ self._model.corners()), own)
        return values.reshape(len(own), len(barycentric) * self._model.dimension)

    def _resultant(self, barycentric: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """Return the work of forces at the given nodes of every cell on each rigid mode."""
        count, body = self._model.bodies
        forces = forces.reshape(len(body), len(barycentric), self._model.dimension)
        work = np.einsum("cnim,cni->mc", self._at(barycentric @ self._model.corners()), forces)
        return summed(self._model.comm, [np.bincount(body, mode, count) for mode in work]).T.ravel()

    def settle(self, load: Load, progress: Progress) -> np.ndarray | None:
        """Check that the obstacles can carry the load, and return the rigid motion that beds the body on them.

        The motion is given at the nodes of every cell, and is None if the supports hold the body.
        """
        if not self._free.size:
            return None
        model = self._model
        forces = model.nodal_forces(slice(None), load)
        drive = self._resultant(model.reference_nodes, forces)
        scale = model.comm.allreduce(abs(forces).sum()) or 1.0
        stops, push = (self._normal @ self._free).T, self._free.T @ drive / scale
        unbalanced = push - stops @ nnls(stops, push)[0]
        if np.linalg.norm(unbalanced) > 1e-6:
            motion = self._free @ unbalanced[:, None]
            raise InputError(
                f"nothing holds the body: the load makes it {self._describe(motion, signed=True)}, and no support "
                f"or obstacle is in the way. {self._cure(motion)}"
            )
        if self._idle.size:
            progress.warn(
                f"nothing stops the body if it should {self._describe(self._idle)}. The load does not drive that "
                f"motion, so it is set to zero on average. {self._cure(self._idle)}"
            )
        return self._field(model.reference_nodes, self._stopped @ self._bed(self._stopped.T @ drive))

    def _bed(self, drive: np.ndarray) -> np.ndarray:
        """Return the amounts of the free motions at which soft springs at the contact points balance the load."""
        springs, rows, amounts = self._points.support, self.at_contact, np.zeros(len(drive))
        for _ in range(100 if len(drive) else 0):
            overlap = rows @ amounts - self._points.gap
            residual = drive - rows.T @ (springs * np.maximum(overlap, 0))
            if np.linalg.norm(residual) <= 1e-9 * np.linalg.norm(drive):
                break
            step = np.linalg.solve(rows.T * (springs * np.where(overlap > 0, 1, 1e-9)) @ rows, residual)
            amounts += best_step(-drive @ step, 0, springs, overlap, rows @ step) * step
        return amounts

    def centred(self, state: State) -> State:
        """Return the solution with the idle motions removed from its displacement, in the sense of L²."""
        if not self._idle.size:
            return state
        model = self._model
        nodes, mass = reference_nodes(model.displacement_space), np.kron(model.reference_mass, np.eye(model.dimension))

        def moments(displacement: np.ndarray) -> np.ndarray:
            return self._idle.T @ self._resultant(nodes, model.volumes[:, None] * (displacement @ mass))

        gram = np.array([moments(self._field(nodes, motion)) for motion in self._idle.T])
        mean = self._idle @ np.linalg.solve(gram, moments(state.displacement))
        return replace(state, displacement=state.displacement - self._field(nodes, mean))

    def _parts(self, motions: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray], int]:
        """Return the slide directions and turning axes that span the motions of the body that moves most."""
        d = self._model.dimension
        by_body = motions.reshape(-1, self._modes, motions.shape[1])
        body = int(np.linalg.norm(by_body, axis=(1, 2)).argmax())
        own = by_body[body] / np.linalg.norm(by_body[body], 2)
        if motions.shape[1] == 1:
            slide, turn = own[:d, 0], own[d:, 0]
            return ([slide], [], body) if np.linalg.norm(slide) > np.linalg.norm(turn) else ([], [turn], body)
        return _plain_basis(own[:d] @ _kernel(own[d:])), _plain_basis(own[d:]), body

    def _describe(self, motions: np.ndarray, signed: bool = False) -> str:
        slides, turns, body = self._parts(motions)
        words = [f"move along {_name(slide, signed)}" for slide in slides]
        words += [f"rotate about {_name(turn, False)}" if len(turn) > 1 else "rotate in the plane" for turn in turns]
        count, labels = self._model.bodies
        if count == 1:
            return " or ".join(words)
        volumes = self._model.volumes * (labels == body)
        moments = summed(self._model.comm, [volumes.sum(), *(volumes @ self._model.centroids)])
        place = ", ".join(f"{x:.3g}" for x in moments[1:] / moments[0])
        return f"{' or '.join(words)} (the mesh has {count} separate pieces; this is the one around ({place}))"

    def _cure(self, motions: np.ndarray) -> str:
        slides, turns, _ = self._parts(motions)
        axes = sorted({"xyz"[int(abs(slide).argmax())] for slide in slides})
        needs = [f"fixes {' and '.join(axes)}"] * bool(axes) + ["prevents the rotation"] * bool(turns)
        return f"Add a support that {' and '.join(needs)}."


def _plain_basis(vectors: np.ndarray) -> list[np.ndarray]:
    """Return a basis of the span of the columns that is as close to the coordinate axes as can be."""
    across = _kernel(vectors.T)
    basis = qr(np.eye(len(vectors)) - across @ across.T, pivoting=True)[0]
    return list(basis.T[: len(vectors) - across.shape[1]])


def _name(direction: np.ndarray, signed: bool) -> str:
    direction = direction / np.linalg.norm(direction)
    main = int(abs(direction).argmax())
    if abs(direction[main]) > 0.9999:
        return ("+" if direction[main] > 0 else "-") * signed + "xyz"[main]
    return "(" + ", ".join(f"{x:.2f}" for x in direction * (1 if signed else np.sign(direction[main]))) + ")"
