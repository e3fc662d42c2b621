"""The sparse matrix of a subdomain with its Robin term, and the solver for it."""

import numpy as np
from scipy import sparse

from firecontact._algebra.indexing import Selection
from firecontact._algebra.krylov import KrylovSolver, PressureSplit, PressureSplitSolver
from firecontact._algebra.ksp import FACTORIZATIONS
from firecontact._algebra.method import Method
from firecontact._algebra.sparse import FactoredSolver, SparseSolver
from firecontact._discrete.model import VolumeTerm
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import extremes
from firecontact._runtime.types import Mat


class Robin:
    """A Robin operator on the interface: a dense `matrix`, or its diagonal."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix, self.is_diagonal = matrix, matrix.ndim == 1

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.matrix * x if self.is_diagonal else self.matrix @ x

    def added_to(self, dense: np.ndarray) -> np.ndarray:
        return dense + (np.diag(self.matrix) if self.is_diagonal else self.matrix)

    def add_to_sparse(self, matrix: Mat, interface: Selection) -> None:
        if self.is_diagonal:
            matrix.axpy(
                1, interface.embedded(sparse.diags_array(self.matrix), matrix), matrix.Structure.SUBSET_NONZERO_PATTERN
            )
        else:
            matrix.axpy(1, interface.embedded(self.matrix, matrix))


def sparse_solver(
    subdomain: Subdomain, listed: Selection, method: Method, robin: tuple[Robin, Selection] | None = None
) -> SparseSolver:
    """Assemble a subdomain, with a Robin operator on its interface. Springs may act on the listed unknowns."""

    def assemble(without: VolumeTerm | None = None) -> Mat:
        matrix = subdomain.matrix(without)
        if robin is not None:
            robin[0].add_to_sparse(matrix, robin[1])
        return matrix

    # The user's own preconditioner decides which of the defaults go with it.
    asked = method.option("pc_type")
    factored = asked in FACTORIZATIONS or not (asked or method.iterative)
    if factored and method.option("ksp_type") in (None, "preonly"):
        return FactoredSolver(assemble(), listed, method)
    term = subdomain.model.volume_term() if not factored and asked in (None, "fieldsplit") else None
    if term is None:
        return KrylovSolver(assemble(), listed, method, subdomain.rigid_motions())
    # Scaled like this the pressure is a length, so that any Krylov method's norm makes sense.
    unit, cells = np.linalg.norm(term.flux, axis=1) / term.compliance, subdomain.cells
    split = PressureSplit(
        rest=assemble(without=term),
        flux=subdomain.cell_rows(term.flux * unit[:, None]),
        softness=(unit**2 / term.weight)[cells],
        compliance=(unit**2 * term.compliance)[cells],
        amplification=max(extremes(subdomain.comm, term.weight * term.compliance)[1], 1),
    )
    return PressureSplitSolver(assemble(), listed, method, subdomain.rigid_motions(), split)
