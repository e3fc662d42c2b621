"""Springs on a sparse, distributed matrix: what its direct and its Krylov solver share, and the direct one."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from firecontact._algebra.indexing import Selection, as_vector, by_rows, free_dropped, owned_rows, product
from firecontact._algebra.ksp import MUMPS, check_solved, with_enough_workspace
from firecontact._algebra.method import Method
from firecontact._algebra.springs import Attachment, Springs, SpringSolver
from firecontact._runtime.errors import InputError
from firecontact._runtime.types import KSP, Mat, SparseMatrix

SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


class LocalResponse:
    """The spring system with a diagonal D in place of A. It has the size of a surface, and every rank solves it.

    `flexibility` is H = R D⁻¹Lᵀ. Very stiff springs hardly tell A from D, so this takes their stiffness out of a solve.
    """

    def __init__(self, springs: Springs, diagonal: np.ndarray) -> None:
        self.springs, self.diagonal = springs, diagonal
        self.flexibility = springs.measuring @ sparse.diags_array(1 / diagonal) @ springs.acting.T
        matrix = sparse.csc_array(self.flexibility + sparse.diags_array(1 / springs.stiffness, shape=self.shape))
        self._factor = splu(matrix) if matrix.shape[0] else None

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.springs.stiffness),) * 2

    def forces(self, stretch: np.ndarray) -> np.ndarray:
        """Return (H + 1/k)⁻¹e."""
        return stretch if self._factor is None else self._factor.solve(stretch)

    def yielding(self, forces: np.ndarray) -> np.ndarray:
        """Return −D⁻¹Lᵀν, by which the listed unknowns give way."""
        return -(forces @ self.springs.acting) / self.diagonal


class SparseSolver(SpringSolver):
    """Solves with A + LᵀkR, between two local corrections that keep the forces accurate."""

    def __init__(self, matrix: Mat, listed: Selection, method: Method) -> None:
        self.listed, self.method, self._matrix = listed, method, matrix
        self._attachment: Attachment | None = None
        self._local: LocalResponse | None = None

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return product(self._matrix, x)

    def solve(
        self, springs: Springs, b: np.ndarray, stretch: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        local, listed = self._prepare(springs), self.listed
        forces, x, rest = local.forces(stretch), np.zeros(len(b)), b.copy()
        if stretch.any():
            listed.add(x, local.yielding(forces))
            listed.add(rest, -(forces @ springs.acting))
            rest -= self.multiply(x)
        more = self._solve(rest, tolerance)
        x += more
        if len(forces):
            # k times a tiny stretch would be mostly rounding, so the forces come from what A leaves unbalanced.
            unbalanced = listed.read(rest - self.multiply(more))
            forces = forces + local.forces(springs.measuring @ (listed.read(more) + unbalanced / local.diagonal))
            last = local.forces(springs.measuring @ listed.read(x) + stretch - forces / springs.stiffness)
            listed.add(x, local.yielding(last))
            forces += last
        return x, forces

    def _prepare(self, springs: Springs) -> LocalResponse:
        old, new = self._attachment, springs.attachment
        if old is None or (new is not old and (new.couples or old.couples or new.symmetric != old.symmetric)):
            matrix = self._with_room(new)
            free_dropped(self.listed.comm)
            block, diagonal = matrix.getBlockSize(), matrix.getDiagonal().array
            self._diagonal = self.listed.read(np.repeat(diagonal.reshape(-1, block).mean(axis=1), block))
            self._set_up(matrix, new)
        self._attachment = new
        if self._local is None or self._local.springs is not springs:
            self._local = LocalResponse(springs, self._diagonal)
            self._set_springs(self._local)
            free_dropped(self.listed.comm)
        return self._local

    def _without_springs(self) -> Mat:
        """Return a matrix to which the springs may be added."""
        return by_rows(self._matrix)

    def _with_room(self, attachment: Attachment) -> Mat:
        """Return the matrix with a pattern that holds any springs on the attachment, in whole blocks."""
        widened = self._without_springs()
        if not attachment.couples:
            return widened
        block, rows = widened.getBlockSize(), sparse.coo_array(attachment.rows)
        ends = rows.row // attachment.group, self.listed.global_rows[rows.col] // block
        nodes = sparse.csr_array((np.ones(rows.nnz), ends), (rows.shape[0], widened.size[0] // block))
        pattern = sparse.kron(nodes.T @ nodes, np.ones((block, block)), format="coo")
        pattern.data[:] = 0
        widened.axpy(1, owned_rows(pattern, widened))
        return widened

    def _new_ksp(self, defaults: Mapping[str, Any], operator: Mat, approximation: Mat) -> KSP:
        ksp = PETSc.KSP().create(operator.comm)
        ksp.setOptionsPrefix(self.method.prefix)
        ksp.setOperators(operator, approximation)
        self._configure(ksp)
        with self.method.inserted(defaults):
            ksp.setFromOptions()
        return ksp

    def _configure(self, ksp: KSP) -> None:
        """Tell a new KSP what options cannot."""

    def _spring_matrix(self, acting: SparseMatrix, stiffness: np.ndarray, measuring: SparseMatrix) -> SparseMatrix:
        return acting.T @ sparse.diags_array(stiffness, shape=(len(stiffness),) * 2) @ measuring

    @abstractmethod
    def _set_up(self, matrix: Mat, attachment: Attachment) -> None:
        """Start anew, from a matrix without springs that has room for them."""

    @abstractmethod
    def _set_springs(self, local: LocalResponse) -> None: ...

    @abstractmethod
    def _solve(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve with A + LᵀkR."""


class FactoredSolver(SparseSolver):
    """Factors the matrix again for each set of springs. The analysis of its pattern is kept."""

    is_direct = True

    def _set_up(self, matrix: Mat, attachment: Attachment) -> None:
        if (self.method.option("ksp_reuse_preconditioner") or "false").lower() not in ("false", "0", "no", "off"):
            raise InputError(
                "solver.petsc: ksp_reuse_preconditioner would make the direct solver answer with the factors of an "
                'earlier matrix. Leave it out, or add ksp_type = "gmres".'
            )
        if not attachment.symmetric and self.method.option("pc_type") == "cholesky":
            raise InputError('solver.petsc: friction makes the matrix unsymmetric. Use pc_type = "lu", not "cholesky".')
        self._plain, self._sum, self._symmetric = matrix, matrix.copy(), attachment.symmetric
        self._defaults = MUMPS | {"pc_type": "cholesky" if attachment.symmetric else "lu"}
        self._ksp = self._new_ksp(self._defaults, self._sum, self._sum)

    def _set_springs(self, local: LocalResponse) -> None:
        springs = local.springs
        added = self._spring_matrix(springs.acting, springs.stiffness, springs.measuring)
        self._plain.copy(self._sum, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._sum.axpy(1, self.listed.embedded(added, self._sum), SUBSET)
        if self._symmetric:
            self._sum.setOption(PETSc.Mat.Option.SPD, True)
        with_enough_workspace(self._factor)

    def _factor(self, spare_percent: int) -> int:
        if spare_percent > int(str(self._defaults["mat_mumps_icntl_14"])):
            self._defaults["mat_mumps_icntl_14"] = spare_percent
            self._ksp = self._new_ksp(self._defaults, self._sum, self._sum)
        with self.method.inserted(self._defaults):
            self._ksp.setUp()
        return max(self.listed.comm.allgather(self._ksp.pc.getFailedReason()))

    def _solve(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        x, comm = np.zeros(len(b)), self.listed.comm
        with self.method.inserted(self._defaults):
            self._ksp.solve(as_vector(b, comm), as_vector(x, comm))
        check_solved(self._ksp, self.method.name)
        return x
