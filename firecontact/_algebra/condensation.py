"""The Schur complement of a distributed matrix on a short list of its unknowns, from one factorization.

Each rank factors its own share, and stops at the listed unknowns and at the seams that it shares with other ranks.
The seams are eliminated next.
"""

from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np

from firecontact._algebra.cholmod import CholmodFactor, NotPositiveDefinite, load_cholmod
from firecontact._algebra.indexing import Selection
from firecontact._algebra.method import Method
from firecontact._algebra.mumps import MumpsFactor
from firecontact._algebra.partial import Orderable, PartialFactor
from firecontact._algebra.seams import join
from firecontact._runtime.parallel import summed, together
from firecontact._runtime.types import Comm, Library


class Unassembled(ABC):
    """A symmetric matrix as the sum of one piece from each rank. This rank owns `local_size` rows of its vectors.

    Unknowns have global numbers, and local ones within a piece. All ranks call the methods together.
    """

    comm: Comm
    local_size: int

    @abstractmethod
    def seams(self) -> np.ndarray:
        """Return the global numbers of all unknowns that some piece holds, and another rank holds or owns."""

    @abstractmethod
    def select(self, numbers: np.ndarray) -> Selection:
        """Return the list of the unknowns with these global numbers."""

    @abstractmethod
    def near(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the local and the global numbers of some of the piece's unknowns, with all the given ones it has."""

    @abstractmethod
    def piece(self, border: np.ndarray) -> Orderable:
        """Return this rank's piece, for a factorization that keeps the given local unknowns."""

    @abstractmethod
    def rows(self, local: np.ndarray) -> np.ndarray:
        """Return where local unknowns that this rank owns lie in its vectors."""


class Condensation:
    """`stiffness` is the Schur complement on the `listed` global numbers, and is whole on every rank."""

    def __init__(self, matrix: Unassembled, listed: np.ndarray, method: Method) -> None:
        self._comm, self._size, self._listed = matrix.comm, matrix.local_size, len(listed)
        comm, skeleton = matrix.comm, np.append(listed, np.setdiff1d(matrix.seams(), listed))
        self._skeleton = matrix.select(skeleton)
        # The border is this rank's part of the skeleton, in the same order.
        local, known = matrix.near(skeleton)
        _, found, places = np.intersect1d(known, skeleton, assume_unique=True, return_indices=True)
        self._places, piece = np.sort(places), matrix.piece(local[found[np.argsort(places)]])

        cholmod = None if comm.allreduce(method.is_tuned) else load_cholmod(comm)
        with together(comm):
            self._factor = _factor(piece, cholmod, method)
            own = self._factor.schur_complement()
        self.settings = {"factorization": max(comm.allgather(self._factor.library))}
        self._inner_rows = matrix.rows(self._factor.inner)
        self._seams = join(comm, own, self._places, len(listed), len(skeleton)) if comm.size > 1 else None
        self.stiffness = self._seams.stiffness if self._seams else np.ascontiguousarray(own)

    def condense_forces(self, forces: np.ndarray) -> np.ndarray:
        """Return the forces on the listed unknowns that stand for a right side on this rank's unknowns."""
        reduced = np.zeros(self._skeleton.size)
        with together(self._comm):
            reduced[self._places] = self._factor.condense(forces[self._inner_rows])
        listed, seams = np.split(self._skeleton.read(forces) + summed(self._comm, reduced), [self._listed])
        return listed + self._seams.condense(seams) if self._seams else listed

    def expand_unknowns(self, values: np.ndarray) -> np.ndarray:
        """Return this rank's unknowns under the last right side, from the listed ones."""
        skeleton = np.append(values, self._seams.expand(values)) if self._seams else values
        x = np.zeros(self._size)
        with together(self._comm):
            x[self._inner_rows] = self._factor.expand(skeleton[self._places])
        self._skeleton.add(x, skeleton)
        return x


def _factor(piece: Orderable, cholmod: Library | None, method: Method) -> PartialFactor:
    """Prefer CHOLMOD. MUMPS takes PETSc options, and gets past a pivot that rounding has made negative."""
    if cholmod is not None:
        with suppress(NotPositiveDefinite):
            return CholmodFactor(cholmod, piece)
    return MumpsFactor(piece.by_bisection(), method)
