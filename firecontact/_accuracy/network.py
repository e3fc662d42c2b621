"""Restores the balance of every cell, by a small change of the tractions and contact pressures.

The cells are taken as rigid blocks that springs join on their facets. Supports are springs to the ground, and so are
obstacles where they press. The unbalanced forces move the blocks, and the forces in the springs are the change. How
stiff the springs are decides only how small the change is. Any springs give a balance.
"""

from dataclasses import dataclass

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._accuracy.cells import Cells, Facets
from firecontact._accuracy.simplex import facet_corners, linear_mass
from firecontact._runtime.parallel import extremes, summed
from firecontact._runtime.types import KSP, Mat

# By dimension: above this many unknowns, multigrid takes the place of the factorization.
_MOST_FACTORED = {2: 3_000_000, 3: 60_000}
# This share of the diagonal holds the motions that nothing else holds, in the preconditioner alone.
_SHIFT = 1e-12


@dataclass(eq=False)
class Pressing:
    """The `pressure` (f, d) of one obstacle at the corners of its `facets`. It is linear on each.

    `pattern` (f, d, d, d) holds ∫λᵢλⱼ m, where m is the direction to the obstacle. `force` (d) drives the obstacle.
    """

    facets: Facets
    pattern: np.ndarray
    pressure: np.ndarray
    force: np.ndarray

    def moments(self, pressure: np.ndarray) -> np.ndarray:
        """Return the traction moments (f, d, d) of a pressure."""
        return -np.einsum("fv,fvwi->fwi", pressure, self.pattern)


def rigid_motions(offsets: np.ndarray) -> np.ndarray:
    """Return the translations and then the rotations (…, d, modes), at the offsets (…, d) from a centre."""
    d = offsets.shape[-1]
    motions = np.zeros((*offsets.shape, d * (d + 1) // 2))
    motions[..., :d] = np.eye(d)
    for mode, (i, j) in enumerate(zip(*np.triu_indices(d, 1), strict=True), start=d):
        motions[..., i, mode], motions[..., j, mode] = -offsets[..., j], offsets[..., i]
    return motions


class Network:
    """The springs between the cells. `held` (c, d + 1, d, d) projects onto the directions in which a facet has them.

    `bedding` scales the springs of the obstacles.
    Traction moments have the shape (c, d + 1, d, d): cell, facet, corner of that facet, component.
    """

    def __init__(
        self, cells: Cells, shear: np.ndarray, held: np.ndarray, pressings: list[Pressing], bedding: float
    ) -> None:
        self._cells, self._held, self._pressings, d = cells, held, pressings, cells.dimension
        self._centroids = cells.corners.mean(axis=1)
        self._at_corners = rigid_motions(cells.corners - self._centroids[:, None])
        self._modes = self._at_corners.shape[-1]
        self._at_facets = self._at_corners[:, facet_corners(d)].reshape(len(cells), d + 1, d * d, self._modes)
        softness = cells.height / shear[:, None]
        self._stiffness = 1 / (softness + cells.neighbours.across(softness))
        # A pressure changes in proportion to its size, so that it keeps its sign.
        self._gains = [
            (bedding * d * self._stiffness / cells.area)[entry.facets.index][:, None]
            * entry.pressure
            / max(extremes(cells.comm, entry.pressure)[1], 1e-300)
            for entry in pressings
        ]
        self._approaches = [
            entry.pattern.reshape(-1, d, d * d) @ self._at_facets[entry.facets.index] for entry in pressings
        ]
        self._ksp: KSP = None

    def imbalance(self, tractions: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """Return the force and the moment (c, modes) that are left on each cell."""
        flat = tractions.reshape(self._at_facets.shape[:3])
        return np.einsum("cfim,cfi->cm", self._at_facets, flat) + np.einsum("cvim,cvi->cm", self._at_corners, forces)

    def tool_imbalance(self, entry: Pressing) -> np.ndarray:
        """Return what the pressure lacks of the force (d) that drives an obstacle."""
        total = summed(self._cells.comm, entry.moments(entry.pressure).sum(axis=(0, 1)))
        return (entry.force - total) * (entry.force != 0)

    def relax(self, tractions: np.ndarray, imbalance: np.ndarray) -> None:
        """Change the traction moments and the pressures, in place, so as to take up an imbalance."""
        cells, d = self._cells, self._cells.dimension
        motion, shifts = self._motions(imbalance)
        at_facets = np.einsum("cfim,cm->cfi", self._at_facets, motion).reshape(tractions.shape)
        stretch = (cells.neighbours.across(at_facets) - at_facets) @ self._held
        tractions += (self._stiffness * cells.area)[..., None, None] * (linear_mass(d) @ stretch)
        for entry, gain, approach, shift in zip(self._pressings, self._gains, self._approaches, shifts, strict=True):
            closing = np.einsum("fvm,fm->fv", approach, motion[entry.facets.cell]) - entry.pattern.sum(axis=2) @ shift
            change = np.maximum(gain * closing, -entry.pressure)
            entry.pressure += change
            tractions[entry.facets.index] += entry.moments(change)

    def _motions(self, imbalance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the motions (c, modes) of the cells, and the shifts (obstacles, d) of those that a force drives."""
        comm, motion = self._cells.comm, self._solve(imbalance)
        shifts = np.zeros((len(self._pressings), self._cells.dimension))
        driven = [
            (number, axis) for number, entry in enumerate(self._pressings) for axis in np.flatnonzero(entry.force)
        ]
        if not driven:
            return motion, shifts
        # The few shifts are eliminated last. `pulls` are the forces on the cells of each unit shift.
        pulls, own, lack = np.zeros((len(driven), *motion.shape)), np.zeros((len(driven),) * 2), np.zeros(len(driven))
        for row, (number, axis) in enumerate(driven):
            entry, areas = self._pressings[number], self._pressings[number].pattern.sum(axis=2)
            weights = self._gains[number] * areas[..., axis]
            np.add.at(pulls[row], entry.facets.cell, np.einsum("fv,fvm->fm", weights, self._approaches[number]))
            own[row] = [(weights * areas[..., other]).sum() * (same == number) for same, other in driven]
            lack[row] = self.tool_imbalance(entry)[axis]
        responses = np.array([self._solve(pull) for pull in pulls])
        schur = summed(comm, own - np.einsum("acm,bcm->ab", pulls, responses))
        amounts = np.linalg.lstsq(schur, lack + summed(comm, np.einsum("acm,cm->a", pulls, motion)), rcond=1e-10)[0]
        shifts[tuple(np.array(driven).T)] = amounts
        return motion + np.tensordot(amounts, responses, 1), shifts

    def _solve(self, forces: np.ndarray) -> np.ndarray:
        if self._ksp is None:
            self._ksp = self._solver()
        motion, right = self._ksp.getOperators()[0].createVecs()
        right.array[:] = forces.ravel()
        self._ksp.solve(right, motion)
        # The caller measures the balance that results, so a solve that fails needs no other report.
        return np.nan_to_num(motion.array_r.reshape(forces.shape), posinf=0, neginf=0)

    def _matrix(self) -> Mat:
        cells, d, modes, own = self._cells, self._cells.dimension, self._modes, self._at_facets
        held = self._held[:, :, None] @ own.reshape(len(cells), d + 1, d, d, modes)
        pulled = (linear_mass(d) @ held.reshape(len(cells), d + 1, d, d * modes)).reshape(own.shape).swapaxes(2, 3)
        pulled = pulled * (self._stiffness * cells.area)[..., None, None]
        diagonal = (pulled @ own).sum(axis=1)
        for entry, gain, approach in zip(self._pressings, self._gains, self._approaches, strict=True):
            np.add.at(diagonal, entry.facets.cell, np.einsum("fv,fvm,fvn->fmn", gain, approach, approach))
        # A cell without neighbours may have no spring at all.
        diagonal[~diagonal.any(axis=(1, 2))] = np.eye(modes)
        blocks = np.concatenate([diagonal[:, None], -pulled @ cells.neighbours.across(own)], axis=1)

        numbers, size = (cells.comm.exscan(len(cells)) or 0) + np.arange(len(cells)), cells.comm.allreduce(len(cells))
        columns = np.column_stack([numbers, cells.neighbours.across(np.repeat(numbers[:, None], d + 1, axis=1))])
        exists = np.column_stack([np.ones(len(cells), dtype=bool), cells.neighbours.exists])
        starts = np.append(0, np.cumsum(exists.sum(axis=1)))
        rows = sparse.bsr_array((blocks[exists], columns[exists], starts), shape=(len(cells) * modes, size * modes))
        rows.sort_indices()
        rows = rows.tocsr()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ(((len(cells) * modes, None),) * 2, bsize=modes, csr=csr, comm=cells.comm)

    def _solver(self) -> KSP:
        matrix, comm, d = self._matrix(), self._cells.comm, self._cells.dimension
        shifted = matrix.duplicate(copy=True)
        shifted.setDiagonal(matrix.getDiagonal() * (1 + _SHIFT))
        shifted.setOption(PETSc.Mat.Option.SPD, True)
        ksp = PETSc.KSP().create(comm)
        ksp.setType("cg")
        if matrix.size[0] <= _MOST_FACTORED[d]:
            ksp.setOperators(matrix, shifted)
            ksp.pc.setType("cholesky")
            ksp.pc.setFactorSolverType("mumps")
            if d == 2:
                # With three neighbours to a cell, minimum degree takes half the time of nested dissection.
                ksp.pc.setFactorSetUpSolverType()
                ksp.pc.getFactorMatrix().setMumpsIcntl(7, 0)
            ksp.setTolerances(rtol=1e-4, max_it=20)
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        else:
            shifted.setNearNullSpace(self._near_kernel(shifted))
            ksp.setOperators(shifted)
            ksp.pc.setType("gamg")
            ksp.setTolerances(rtol=1e-6, max_it=1000)
        return ksp

    def _near_kernel(self, matrix: Mat) -> PETSc.NullSpace:
        """Return the rigid motions of the whole body."""
        d, comm = self._cells.dimension, self._cells.comm
        centre = summed(comm, self._centroids.sum(axis=0)) / comm.allreduce(len(self._centroids))
        motions = np.tile(np.eye(self._modes), (len(self._centroids), 1, 1))
        motions[:, :d] = rigid_motions(self._centroids - centre)
        columns = motions.reshape(-1, self._modes)
        columns = columns @ np.linalg.inv(np.linalg.cholesky(summed(comm, columns.T @ columns))).T
        vectors = [matrix.createVecRight() for _ in range(self._modes)]
        for vector, column in zip(vectors, columns.T, strict=True):
            vector.array[:] = column
        return PETSc.NullSpace().create(vectors=vectors, comm=comm)
