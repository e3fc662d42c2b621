"""The exact reduction of a subdomain: its Schur complement, from one factorization.

Each rank factors its own cells, and stops at the listed unknowns and at the seams that it shares with other ranks.
The seams are eliminated next.
"""

from contextlib import suppress

import numpy as np

from firecontact._algebra.cholmod import CholmodFactor, NotPositiveDefinite, load_cholmod
from firecontact._algebra.indexing import components
from firecontact._algebra.method import Method
from firecontact._algebra.mumps import MumpsFactor
from firecontact._algebra.partial import PartialFactor
from firecontact._algebra.seams import join
from firecontact._discrete.model import Load, State
from firecontact._discrete.piece import Piece
from firecontact._discrete.reduction import Reduction
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import joined, summed, together
from firecontact._runtime.types import Library


class SchurReduction(Reduction):
    """Reduces a subdomain to the unknowns with the given global nodes and axes."""

    def __init__(self, subdomain: Subdomain, nodes: np.ndarray, axes: np.ndarray, method: Method) -> None:
        self._subdomain, self._listed = subdomain, len(nodes)
        comm, d, ids = subdomain.comm, subdomain.model.dimension, subdomain.model.nodes.ids
        present, shared = subdomain.sharing
        listed = d * nodes.astype(np.int64) + axes
        seams = components(joined(comm, ids[shared]), d).ravel()
        skeleton = np.append(listed, np.setdiff1d(seams, listed))
        self._skeleton = subdomain.select(*np.divmod(skeleton, d))
        # The border is this rank's part of the skeleton, in the same order.
        near = np.flatnonzero(present & np.isin(ids, skeleton // d))
        local, known = components(near, d).ravel(), components(ids[near], d).ravel()
        _, found, places = np.intersect1d(known, skeleton, assume_unique=True, return_indices=True)
        self._places, piece = np.sort(places), Piece(subdomain, local[found[np.argsort(places)]])

        cholmod = None if comm.allreduce(method.is_tuned) else load_cholmod(comm)
        with together(comm):
            self._factor = _factor(piece, cholmod, method)
            own = self._factor.schur_complement()
        self.settings = {"factorization": max(comm.allgather(self._factor.library))}
        self._inner_rows = subdomain.rows(self._factor.inner)
        self._seams = join(comm, own, self._places, len(listed), len(skeleton)) if comm.size > 1 else None
        self.stiffness = self._seams.stiffness if self._seams else np.ascontiguousarray(own)

    def condense(self, load: Load) -> np.ndarray:
        self._load = load
        return self.condense_forces(self._subdomain.right_side(load))

    def expand(self, values: np.ndarray) -> State:
        return self._subdomain.state(self.expand_unknowns(values), self._load)

    def condense_forces(self, forces: np.ndarray) -> np.ndarray:
        """Return the forces on the listed unknowns that stand for a right side on this rank's unknowns."""
        comm, reduced = self._subdomain.comm, np.zeros(self._skeleton.size)
        with together(comm):
            reduced[self._places] = self._factor.condense(forces[self._inner_rows])
        listed, seams = np.split(self._skeleton.read(forces) + summed(comm, reduced), [self._listed])
        return listed + self._seams.condense(seams) if self._seams else listed

    def expand_unknowns(self, values: np.ndarray) -> np.ndarray:
        """Return this rank's unknowns under the last right side, from the listed ones."""
        skeleton = np.append(values, self._seams.expand(values)) if self._seams else values
        x = np.zeros(self._subdomain.local_size)
        with together(self._subdomain.comm):
            x[self._inner_rows] = self._factor.expand(skeleton[self._places])
        self._skeleton.add(x, skeleton)
        return x


def _factor(piece: Piece, cholmod: Library | None, method: Method) -> PartialFactor:
    """Prefer CHOLMOD. MUMPS takes PETSc options, and gets past a pivot that rounding has made negative."""
    if cholmod is not None:
        with suppress(NotPositiveDefinite):
            return CholmodFactor(cholmod, piece)
    return MumpsFactor(piece.by_bisection(), method)
