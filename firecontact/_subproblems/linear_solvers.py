"""Chooses and builds the linear solver of a subdomain that is not condensed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from firecontact._algebra.dense import DENSE_LIMIT, worth_condensing
from firecontact._algebra.indexing import Selection, by_rows, components, from_local_rows
from firecontact._algebra.krylov import KrylovSolver, SoftModes
from firecontact._algebra.ksp import FACTORIZATIONS
from firecontact._algebra.method import Method
from firecontact._algebra.options import PetscOptions
from firecontact._algebra.patch import Candidates, PatchSolver
from firecontact._algebra.pressure_split import PressureSplit, PressureSplitSolver
from firecontact._algebra.sparse import FactoredSolver
from firecontact._algebra.springs import SpringSolver
from firecontact._algebra.two_level import Levels, TwoLevelSolver
from firecontact._discrete.cell_product import unassembled_matrix
from firecontact._discrete.clusters import cluster_modes
from firecontact._discrete.coarse_matrix import CoarseMatrix
from firecontact._discrete.facet_space import FacetSpace
from firecontact._discrete.hybridized import MixedModel
from firecontact._discrete.model import VolumeTerm
from firecontact._discrete.schur import FineMatrix
from firecontact._discrete.smoother import smoother
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import extremes
from firecontact._runtime.types import Mat
from firecontact._subproblems.robin import Robin


@dataclass(frozen=True)
class SparseSystem:
    """A subdomain, with a Robin operator on its interface if given. Springs may act on the `listed` unknowns."""

    subdomain: Subdomain
    listed: Selection
    robin: tuple[Robin, Selection] | None = None

    def solver(self, method: Method) -> SpringSolver:
        """The user's own preconditioner decides which of the defaults go with it."""
        asked, model = method.option("pc_type"), self.subdomain.model
        factored = asked in FACTORIZATIONS or not (asked or method.iterative)
        if factored and method.option("ksp_type") in (None, "preonly"):
            return FactoredSolver(self._matrix(), self.listed, method)
        if factored or asked not in (None, "fieldsplit") or not isinstance(model, MixedModel):
            return KrylovSolver(lambda: by_rows(self._matrix()), self.listed, method, self._soft_modes)
        if method.picks_solver or (self.robin is not None and not self.robin[0].is_diagonal):
            return PressureSplitSolver(self._matrix(), self.listed, method, self._soft_modes, self._split(model))
        return TwoLevelSolver(unassembled_matrix(self.subdomain, self._diagonal), self.listed, method, self._levels)

    def patch_solver(self, method: Method, limit: int) -> SpringSolver:
        """Factor once, as long as springs act on at most `limit` unknowns. The method's solver takes any more."""
        subdomain, d = self.subdomain, self.subdomain.model.dimension
        numbers = d * self._listed_nodes + self.listed.global_rows % d
        matrix = FineMatrix(subdomain, self._diagonal)
        return PatchSolver(matrix, self._candidates(numbers, limit), method, lambda: self.solver(method))

    def _matrix(self, without: VolumeTerm | None = None) -> Mat:
        matrix = self.subdomain.matrix(without)
        if self.robin is not None:
            matrix = by_rows(matrix)
            self.robin[0].add_to_sparse(matrix, self.robin[1])
        return matrix

    @cached_property
    def _diagonal(self) -> np.ndarray | None:
        """A diagonal Robin operator on this rank's unknowns."""
        if self.robin is None:
            return None
        diagonal = np.zeros(self.subdomain.local_size)
        self.robin[1].add(diagonal, self.robin[0].matrix)
        return diagonal

    @cached_property
    def _listed_nodes(self) -> np.ndarray:
        return self.subdomain.read_nodes(self.listed, self.subdomain.model.nodes.ids).astype(np.int64)

    def _candidates(self, numbers: np.ndarray, limit: int) -> Candidates:
        positions = self.subdomain.read_nodes(self.listed, self.subdomain.model.node_positions)
        return Candidates(numbers, self._listed_nodes, positions, limit)

    def _soft_modes(self) -> SoftModes:
        rigid = self.subdomain.rigid_motions()
        return SoftModes(rigid, cluster_modes(self.subdomain, rigid))

    def _split(self, model: MixedModel) -> PressureSplit:
        term, cells = model.volume_term(), self.subdomain.cells
        # Scaled like this the pressure is a length, so that any Krylov method's norm makes sense.
        unit = np.linalg.norm(term.flux, axis=1) / term.compliance
        return PressureSplit(
            rest=self._matrix(without=term),
            flux=self.subdomain.cell_rows(term.flux * unit[:, None]),
            softness=(unit**2 / term.weight)[cells],
            compliance=(unit**2 * term.compliance)[cells],
            amplification=max(extremes(model.comm, term.weight * term.compliance)[1], 1),
        )

    def _levels(self) -> Levels:
        subdomain, listed, d = self.subdomain, self.listed, self.subdomain.model.dimension
        space = FacetSpace(subdomain, self._listed_nodes, spare=len(listed.mine))
        rows = space.prolongation[components(subdomain.owned_nodes, d).ravel()]
        prolongation = from_local_rows(rows, subdomain.comm, space.size)
        numbers = subdomain.read_nodes(listed, space.columns[:, 0]).astype(np.int64) + listed.global_rows % d
        coarse, method = CoarseMatrix(subdomain, space, self._diagonal), Method("coarse", False, PetscOptions({}))

        def refactoring() -> SpringSolver:
            galerkin = by_rows(self._matrix()).ptap(prolongation)
            own = np.arange(space.size)
            spare = own >= space.size - space.spare, (own, space.first + own)
            galerkin.axpy(1, from_local_rows(sparse.csr_array(spare, (space.size, galerkin.size[1])), subdomain.comm))
            return FactoredSolver(galerkin, coarse.select(numbers), method)

        if coarse.seam_size() > DENSE_LIMIT:
            solver = refactoring()
        else:
            limit = min(worth_condensing(prolongation.size[1], d), DENSE_LIMIT)
            solver = PatchSolver(coarse, self._candidates(numbers, limit), method, refactoring)
        return Levels(prolongation, solver, smoother(subdomain, space, self._diagonal))
