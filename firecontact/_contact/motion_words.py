"""Messages that name a free rigid motion, and its cure."""

import numpy as np
from scipy.linalg import qr

from firecontact._discrete.rigid import RigidModes
from firecontact._runtime.parallel import summed


def kernel(matrix: np.ndarray, threshold: float = 1e-7) -> np.ndarray:
    """Return an orthonormal basis of the kernel of a matrix whose rows have about length 1, or are zero."""
    columns = matrix.shape[1]
    if not columns:
        return np.zeros((0, 0))
    _, singular, basis = np.linalg.svd(np.vstack([matrix, np.zeros((columns, columns))]), full_matrices=False)
    return basis[singular < threshold].T


class MotionWords:
    """Motions are those of FreeMotions: one flat array, or several as columns. All ranks must ask together."""

    def __init__(self, modes: RigidModes, tool_axes: np.ndarray) -> None:
        self._modes, self._tools = modes, np.argwhere(tool_axes)

    def unheld(self, motions: np.ndarray) -> str:
        return self._about_tool(motions) or (
            f"nothing holds the body: it is free to {self._describe(motions)}. {self._cure(motions)}"
        )

    def driven(self, motion: np.ndarray) -> str:
        return self._about_tool(motion[:, None]) or (
            f"nothing holds the body: the load makes it {self._describe(motion[:, None], signed=True)}, and no support "
            f"or obstacle is in the way. {self._cure(motion[:, None])}"
        )

    def tipping(self, motion: np.ndarray) -> str:
        return (
            f"nothing holds the body: the load makes it tip over and {self._turning(motion)}, since it acts beyond "
            "the edge of what the body rests on. Add a support that prevents the rotation, or move the load."
        )

    def rolling(self, motion: np.ndarray, stop: int | None) -> str:
        """`stop` is the contact entry that the body would roll against, if there is one."""
        start = f"nothing holds the body: it is round, and the load makes it roll away and {self._turning(motion)}"
        if stop is None:
            return f"{start}. Only the facets of its mesh resist that. Add a support or an obstacle that stops it."
        return (
            f"{start}, until it meets contact.{stop}. The facets of its mesh stop it before that. Place it so that it "
            "touches there, with a vertex of the mesh at each point of contact."
        )

    def _turning(self, motion: np.ndarray) -> str:
        """Describe the rotation alone, of the body that turns most."""
        modes, turns = self._modes, np.zeros(len(motion))
        is_rotation = np.tile(modes.present >= modes.model.dimension, modes.model.bodies[0])
        turns[: modes.size] = motion[: modes.size] * is_rotation
        return self._describe(turns[:, None])

    def sliding(self, motion: np.ndarray) -> str:
        tool = self._tool(motion[:, None])
        what = f"the obstacle of contact.{tool[0]} slide along {tool[1]}" if tool else "the body slide"
        how = "" if tool else f": it would {self._describe(motion[:, None], signed=True, roughly=True)}"
        return (
            f"the load is past the friction cone, and makes {what}{how}. Raise the friction or the pressure, lower the "
            "load, or prescribe the travel in place of the force."
        )

    def sliding_off(self, motion: np.ndarray) -> str:
        return self._about_tool(motion[:, None]) or (
            "nothing holds the body: the load makes it slide off what it rests on, and "
            f"{self._describe(motion[:, None], signed=True, roughly=True)}. Add a support or friction."
        )

    def idle(self, motions: np.ndarray) -> str | None:
        if self._tool(motions):
            return None
        return (
            f"nothing stops the body if it should {self._describe(motions)}. The load does not drive that motion, so "
            f"it is set to zero on average, as far as the obstacles allow. {self._cure(motions)}"
        )

    def _tool(self, motions: np.ndarray) -> tuple[int, str] | None:
        """Return the entry and the axis of an obstacle, if the motions move it far more than any body."""
        of_bodies, of_tools = motions[: self._modes.size], np.linalg.norm(motions[self._modes.size :], axis=1)
        if of_tools.max(initial=0) <= 3 * np.linalg.norm(of_bodies):
            return None
        entry, axis = self._tools[of_tools.argmax()]
        return int(entry), "xyz"[axis]

    def _about_tool(self, motions: np.ndarray) -> str | None:
        if not (tool := self._tool(motions)):
            return None
        return (
            f"contact.{tool[0]}.force: nothing holds the obstacle along {tool[1]}. The force presses on "
            "the body, so it must point towards it. Without friction it has no part along the surface."
        )

    def _parts(self, motions: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray], int]:
        """Return the slide directions and turning axes that span the motions of the body that moves most."""
        modes, d = self._modes, self._modes.model.dimension
        by_body = np.zeros((modes.model.bodies[0], d * (d + 1) // 2, motions.shape[1]))
        by_body[:, modes.present] = motions[: modes.size].reshape(len(by_body), modes.per_body, -1)
        body = int(np.linalg.norm(by_body, axis=(1, 2)).argmax())
        own = by_body[body] / np.linalg.norm(by_body[body], 2)
        if motions.shape[1] == 1:
            slide, turn = own[:d, 0], own[d:, 0]
            return ([slide], [], body) if np.linalg.norm(slide) > np.linalg.norm(turn) else ([], [turn], body)
        return _plain_basis(own[:d] @ kernel(own[d:], 1e-2)), _plain_basis(own[d:]), body

    def _describe(self, motions: np.ndarray, signed: bool = False, roughly: bool = False) -> str:
        (slides, turns, body), model = self._parts(motions), self._modes.model
        words = [f"move along {_name(slide, signed, 0.5 if roughly else 0.9999)}" for slide in slides]
        words += [f"rotate about {_name(turn, False)}" if len(turn) > 1 else "rotate in the plane" for turn in turns]
        count, labels = model.bodies
        if count == 1:
            return " or ".join(words)
        volumes = model.volumes * (labels == body)
        moments = summed(model.comm, [volumes.sum(), *(volumes @ model.centroids)])
        place = ", ".join(f"{x:.3g}" for x in moments[1:] / moments[0])
        return f"{' or '.join(words)} (the mesh has {count} separate pieces; this is the one around ({place}))"

    def _cure(self, motions: np.ndarray) -> str:
        slides, turns, _ = self._parts(motions)
        axes = sorted({"xyz"[int(abs(slide).argmax())] for slide in slides})
        needs = [f"fixes {' and '.join(axes)}"] * bool(axes) + ["prevents the rotation"] * bool(turns)
        return f"Add a support that {' and '.join(needs)}."


def _plain_basis(vectors: np.ndarray) -> list[np.ndarray]:
    """Return a basis of the span of the columns that is as close to the coordinate axes as can be."""
    across = kernel(vectors.T, 1e-2)
    basis = qr(np.eye(len(vectors)) - across @ across.T, pivoting=True)[0]
    return list(basis.T[: len(vectors) - across.shape[1]])


def _name(direction: np.ndarray, signed: bool, aligned: float = 0.9999) -> str:
    direction = direction / np.linalg.norm(direction)
    main = int(abs(direction).argmax())
    if abs(direction[main]) > aligned:
        return ("+" if direction[main] > 0 else "-") * signed + "xyz"[main]
    return "(" + ", ".join(f"{x:.2f}" for x in direction * (1 if signed else np.sign(direction[main]))) + ")"
