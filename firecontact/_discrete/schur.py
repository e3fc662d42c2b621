"""The exact reduction of a subdomain: its Schur complement, from one factorization."""

import numpy as np

from firecontact._algebra.condensation import Condensation, Unassembled
from firecontact._algebra.indexing import Selection, components
from firecontact._algebra.method import Method
from firecontact._discrete.model import Load, State
from firecontact._discrete.piece import Piece
from firecontact._discrete.reduction import Reduction
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import joined


class FineMatrix(Unassembled):
    """The stiffness of a subdomain, plus a `diagonal` on this rank's unknowns if given. They are d·node + axis."""

    def __init__(self, subdomain: Subdomain, diagonal: np.ndarray | None = None) -> None:
        self.comm, self.local_size = subdomain.comm, subdomain.local_size
        self._subdomain, self._diagonal = subdomain, diagonal
        self._dimension, self._ids = subdomain.model.dimension, subdomain.model.nodes.ids

    def seams(self) -> np.ndarray:
        return components(joined(self.comm, self._ids[self._subdomain.sharing[1]]), self._dimension).ravel()

    def select(self, numbers: np.ndarray) -> Selection:
        return self._subdomain.select(*np.divmod(numbers, self._dimension))

    def near(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        d, ids = self._dimension, self._ids
        nodes = np.flatnonzero(self._subdomain.sharing[0] & np.isin(ids, numbers // d))
        return components(nodes, d).ravel(), components(ids[nodes], d).ravel()

    def piece(self, border: np.ndarray) -> Piece:
        return Piece(self._subdomain, border, self._diagonal)

    def rows(self, local: np.ndarray) -> np.ndarray:
        return self._subdomain.rows(local)


class SchurReduction(Condensation, Reduction):
    """Reduces a subdomain to the unknowns with the given global nodes and axes."""

    def __init__(self, subdomain: Subdomain, nodes: np.ndarray, axes: np.ndarray, method: Method) -> None:
        super().__init__(FineMatrix(subdomain), subdomain.model.dimension * nodes.astype(np.int64) + axes, method)
        self._subdomain = subdomain

    def condense(self, load: Load) -> np.ndarray:
        self._load = load
        return self.condense_forces(self._subdomain.right_side(load))

    def expand(self, values: np.ndarray) -> State:
        return self._subdomain.state(self.expand_unknowns(values), self._load)
