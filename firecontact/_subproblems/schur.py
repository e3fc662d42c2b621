"""The exact reduction of a subdomain: its Schur complement, from one factorization.

Each rank factors its own cells, and stops at the listed unknowns and at the seams that it shares with other ranks.
A distributed factorization then eliminates the seams.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firecontact._discrete.model import Load, State
from firecontact._parallel import joined, summed, together
from firecontact._split.subdomain import Subdomain, empty_matrix
from firecontact._subproblems.linear import MUMPS, check_solved
from firecontact._subproblems.options import PetscOptions
from firecontact._subproblems.petsc_internals import stop_at_schur_complement, take_schur_complement
from firecontact._subproblems.reduction import Reduction


class SchurReduction(Reduction):
    """Reduces a subdomain to the unknowns with the given global nodes and axes."""

    def __init__(self, subdomain: Subdomain, nodes: np.ndarray, axes: np.ndarray, prefix: str, options: PetscOptions):
        self._subdomain, self._prefix, self._options = subdomain, prefix, options
        comm, d = subdomain.comm, subdomain.model.dimension
        piece = subdomain.piece(nodes)
        unknowns = (d * piece.nodes[:, None].astype(np.int64) + np.arange(d)).ravel()
        listed = d * nodes.astype(np.int64) + axes
        skeleton = np.append(listed, np.setdiff1d(joined(comm, unknowns[np.repeat(piece.shared, d)]), listed))
        on_skeleton = np.isin(unknowns, skeleton)
        order = np.argsort(skeleton)
        self._border, self._inner = np.flatnonzero(on_skeleton), np.flatnonzero(~on_skeleton)
        self._places = order[np.searchsorted(skeleton, unknowns[self._border], sorter=order)]
        self._skeleton = subdomain.select(*np.divmod(skeleton, d))
        self._inner_rows = subdomain.select(*np.divmod(unknowns[self._inner], d)).rows
        self._listed = len(listed)

        with together(comm):
            local = self._factor(piece.matrix)
        is_listed = self._places < self._listed
        self.stiffness = np.zeros((self._listed, self._listed))
        self.stiffness[np.ix_(self._places[is_listed], self._places[is_listed])] = local[np.ix_(is_listed, is_listed)]
        self._seams = (
            _Seams(comm, local, self._places, self._listed, len(skeleton)) if len(skeleton) > len(listed) else None
        )
        if self._seams:
            self.stiffness -= self._seams.coupling.T @ self._seams.response
        self.stiffness = summed(comm, self.stiffness)

    def _factor(self, matrix: Any) -> np.ndarray:
        """Factor this rank's piece, and return its Schur complement."""
        size = matrix.size[0]
        rows = PETSc.IS().createGeneral(self._border.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._border_rows = matrix.createSubMatrix(rows, PETSc.IS().createStride(size, comm=PETSc.COMM_SELF))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        # MUMPS underestimates its workspace when the Schur complement is a large part of the matrix.
        for spare_percent in (50, 500, 5000):
            self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
            self._ksp.setOptionsPrefix(self._prefix)
            self._ksp.setOperators(matrix)
            with self._options.inserted(self._prefix, MUMPS | {"mat_mumps_icntl_14": spare_percent}):
                self._ksp.setFromOptions()
                self._ksp.pc.setFactorSetUpSolverType()
                # MUMPS needs an unknown on each side of the cut. The spare node supplies both, even on an empty rank.
                stop_at_schur_complement(self._ksp.pc.getFactorMatrix(), np.append(self._border, size - 1))
                self._ksp.setUp()
            if self._ksp.pc.getFailedReason() != PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
                break
        if self._ksp.pc.getFailedReason():
            self._solve(matrix.createVecLeft())
        # The factor has its own copy of the entries, so a stand-in without any frees the matrix.
        self._ksp.pc.setReusePreconditioner(True)
        self._ksp.setOperators(PETSc.Mat().createConstantDiagonal(size, 1, comm=PETSc.COMM_SELF))
        matrix.destroy()
        return take_schur_complement(self._ksp.pc.getFactorMatrix(), len(self._border) + 1)[:-1, :-1]

    def _solve(self, b: Any) -> Any:
        x = b.duplicate()
        with self._options.inserted(self._prefix, {}):
            self._ksp.solve(b, x)
        check_solved(self._ksp, self._prefix)
        return x

    def condense(self, load: Load) -> np.ndarray:
        self._load, self._forces = load, self._subdomain.right_side(load)
        self._inner_forces, reaction = self._border_rows.createVecs()
        self._inner_forces.array[self._inner] = self._forces.array_r[self._inner_rows]
        with together(self._subdomain.comm):
            if self._inner_forces.array_r.any():
                self._border_rows.mult(self._solve(self._inner_forces), reaction)
        forces = np.zeros(self._skeleton.size)
        forces[self._places] = -reaction.array_r
        forces = self._skeleton.read(self._forces) + summed(self._subdomain.comm, forces)
        listed, seams = np.split(forces, [self._listed])
        return listed - self._seams.condense(seams) if self._seams else listed

    def expand(self, values: np.ndarray) -> State:
        skeleton = np.append(values, self._seams.expand(values)) if self._seams else values
        pull, border = self._border_rows.createVecs()
        border.array[:] = skeleton[self._places]
        self._border_rows.multTranspose(border, pull)
        with together(self._subdomain.comm):
            inner = self._solve(self._inner_forces - pull)
        x = self._forces.duplicate()
        x.array[self._inner_rows] = inner.array_r[self._inner]
        self._skeleton.add(x, skeleton)
        return self._subdomain.state(x, self._load)


class _Seams:
    """The unknowns between the ranks. Each rank holds some rows of their `coupling` to the listed unknowns."""

    def __init__(self, comm: Any, local: np.ndarray, places: np.ndarray, listed: int, total: int) -> None:
        self._comm = comm
        on_seam, size = places >= listed, total - listed
        rows = (places[on_seam] - listed).astype(PETSc.IntType)
        matrix = empty_matrix(comm, self._row_lengths(rows, size))
        matrix.setValues(rows, rows, local[np.ix_(on_seam, on_seam)], PETSc.InsertMode.ADD)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        coupling = PETSc.Mat().createDense((matrix.sizes[0], (None, listed)), comm=comm)
        columns = places[~on_seam].astype(PETSc.IntType)
        coupling.setValues(rows, columns, local[np.ix_(on_seam, ~on_seam)], PETSc.InsertMode.ADD)
        coupling.assemble()
        self._pc = PETSc.PC().create(comm)
        self._pc.setOperators(matrix)
        self._pc.setType("cholesky")
        self._pc.setFactorSolverType("mumps")
        self._pc.setUp()
        response = coupling.duplicate()
        self._pc.getFactorMatrix().matSolve(coupling, response)
        self._rows = slice(*matrix.getOwnershipRange())
        self.coupling, self.response = (np.array(dense.getDenseArray()) for dense in (coupling, response))
        self._unloaded, self._forces = matrix.createVecs()

    def _row_lengths(self, rows: np.ndarray, size: int) -> np.ndarray:
        start, stop = PETSc.Vec().createMPI(size, comm=self._comm).getOwnershipRange()
        lengths = summed(self._comm, np.bincount(rows, minlength=size) * len(rows))[start:stop, None]
        return np.minimum(lengths, [stop - start, size - stop + start])

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._forces.array[:] = forces[self._rows]
        self._pc.apply(self._forces, self._unloaded)
        return summed(self._comm, self._unloaded.array_r @ self.coupling)

    def expand(self, values: np.ndarray) -> np.ndarray:
        return joined(self._comm, self._unloaded.array_r - self.response @ values)
