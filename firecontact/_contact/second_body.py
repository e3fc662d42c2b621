"""Contact with another elastic side, by a mortar coupling.

Each point is the mean of the relative displacement over the overlap of the two sides, weighted by a Bernstein
polynomial of the first side's degree. Those add up to 1, so a uniform pressure passes exactly between any two meshes.
None is negative, so forces that press make a pressure that does.
"""

import numpy as np
from scipy import sparse

from firecontact._contact.overlap import Placed, Quadrature, hidden_facets, overlaps
from firecontact._contact.source import Pairing, Slots, Source
from firecontact._discrete.boundary import finite
from firecontact._discrete.facets import Facets
from firecontact._problem.geometry import PointSearch, local_axes, unit
from firecontact._problem.obstacles import Against
from firecontact._problem.smooth import smooth_groups
from firecontact._problem.values import in_cells, scalar
from firecontact._runtime.types import SparseMatrix

# Pairs are found again once the contact zone as a whole has slid by this share of its width.
_SLIDE = 5e-3


class SecondBody(Source):
    """The points belong to the nodes of `facets`. The normal is the mean of those of the two smooth sides."""

    turns = True
    # Strains alone move the pairs, by amounts that linear elasticity neglects everywhere else.
    precision = 5e-3

    def __init__(self, facets: Facets, other: Facets, obstacle: Against, slots: Slots) -> None:
        normals = facets.smooth_at_nodes[1].reshape(facets.nodes.size, -1)
        super().__init__(facets, smooth_groups(facets.nodes.ravel(), normals))
        self.other, self._slots = other, slots
        self._given_gap = None
        if obstacle.gap is not None:
            self._given_gap = finite(facets.evaluate(in_cells(scalar(obstacle.gap, "gap"), "gap")), "the gap")
        self._hidden = hidden_facets(Placed(facets.corners, facets.normal), Placed(other.corners, other.normal))

    def _placed(self, facets: Facets, displacement: np.ndarray) -> Placed:
        return Placed(facets.corners + facets.at_corners(displacement[self._slots.of(facets)]), facets.normal)

    def _values(self, facets: Facets, facet: np.ndarray, barycentric: np.ndarray) -> SparseMatrix:
        """Return the matrix (q, slots) that evaluates a surface displacement at points of some facets."""
        return _by_rows(facets.shapes(facet, barycentric), self._slots.of(facets)[facet], len(self._slots))

    def _jump(self, rule: Quadrature) -> SparseMatrix:
        """Return the matrix (q, slots) that gives the displacement of each point less that of its partner."""
        own = self._values(self.facets, rule.facet, rule.barycentric)
        return own - self._values(self.other, rule.other_facet, rule.other_barycentric)

    def deepest(self, suspects: np.ndarray, displacement: np.ndarray) -> tuple[int, np.ndarray, float] | None:
        skipped = self._hidden | ~np.isin(np.arange(len(self.facets)), suspects)
        sides = (self._placed(side, displacement) for side in (self.facets, self.other))
        rule = overlaps(next(sides), next(sides), skipped, degree=61 if displacement.shape[1] == 2 else 15)
        if not len(rule.facet):
            return None
        normals, gaps, _ = self._geometry(rule)
        depths = np.einsum("qi,qi->q", normals, self._jump(rule) @ displacement) - gaps
        return int(rule.facet[depths.argmax()]), rule.barycentric[depths.argmax()], float(depths.max())

    def pair(self, displacement: np.ndarray) -> Pairing:
        facets, other = self.facets, self.other
        side, opposite = self._placed(facets, displacement), self._placed(other, displacement)
        rule = overlaps(side, opposite, self._hidden, 2 * facets.degree + 1)
        normals, gaps, uncertainty = self._geometry(rule)
        girth = np.einsum("qv,qv->q", facets.girth[rule.facet], rule.barycentric)
        shares = facets.shapes(rule.facet, rule.barycentric, bernstein=True)
        shares *= (rule.weight * girth * facets.area[rule.facet])[:, None]

        node = np.arange(facets.nodes.size).reshape(facets.nodes.shape)[rule.facet]
        by_node = _by_rows(shares, node, facets.nodes.size).T
        areas = (by_node @ np.ones(len(gaps))).reshape(facets.nodes.shape)
        centres = (by_node @ rule.barycentric).reshape(facets.points.shape) / np.maximum(areas, 1e-300)[..., None]
        covered = self.total(areas) > 1e-9 * self.area
        mean = sparse.diags_array(covered / np.maximum(self.total(areas), 1e-9 * self.area))
        mean = (mean @ _by_rows(shares, self.point[rule.facet], self.count).T).tocsr()

        own_normal = self.mean(facets.smooth_at_nodes[1])
        axes = local_axes(unit(np.where(covered[:, None], mean @ normals, own_normal)))
        rows = _rows(mean, self._jump(rule), normals, axes)
        axes[covered, 0] = (mean @ normals)[covered]
        moved = self.mean(facets.barycentric @ side.corners)
        distance = PointSearch(opposite.centroids).nearest(moved)[0] + 1e-3 * self.diameter
        other_modulus = mean @ ((other.lame + 2 * other.shear) / other.diameter)[rule.other_facet]
        return Pairing(
            at=displacement,
            rows=rows,
            axes=axes,
            gap=np.where(covered, mean @ gaps, distance),
            covered=covered,
            modulus=np.where(covered, np.minimum(self.modulus, other_modulus), self.modulus),
            uncertainty=mean @ uncertainty,
            weights=areas,
            areas=areas,
            centres=np.where(areas[..., None] > 0, centres, facets.barycentric),
        )

    def _geometry(self, rule: Quadrature) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the normal (q, d), the gap (q) and the normal's uncertainty (q) of pairs of undeformed points."""
        facets, other = self.facets, self.other
        offset, normal = facets.smooth.at(rule.facet, rule.barycentric)
        other_offset, other_normal = other.smooth.at(rule.other_facet, rule.other_barycentric)
        chord = np.einsum("qv,qvi->qi", rule.other_barycentric, other.corners[rule.other_facet])
        chord -= np.einsum("qv,qvi->qi", rule.barycentric, facets.corners[rule.facet])
        normal = unit(normal - other_normal)
        if self._given_gap is None:
            gaps = np.einsum("qi,qi->q", normal, chord + other_offset - offset)
            gaps[abs(gaps) < 8 * np.spacing(abs(facets.corners).max())] = 0
        else:
            gaps = np.einsum("qn,qn->q", facets.shapes(rule.facet, rule.barycentric), self._given_gap[rule.facet])
        uncertainty = facets.smooth.uncertainty[rule.facet] + other.smooth.uncertainty[rule.other_facet]
        if not facets.smooth.is_flat:
            # On curved sides a pair is not quite on one normal, and so resists a rotation a little.
            lever = chord - np.einsum("qi,qi->q", chord, normal)[:, None] * normal
            uncertainty = uncertainty + np.minimum(
                np.linalg.norm(lever, axis=1) / np.ptp(self.position, axis=0).max(), 1e-3
            )
        return normal, gaps, uncertainty

    def has_slid(self, pairing: Pairing, displacement: np.ndarray, pressed: np.ndarray) -> bool:
        if not pressed.any():
            return False
        along = pairing.relative(displacement - pairing.at)[pressed, 1:]
        slips = np.einsum("pa,pai->pi", along, pairing.axes[pressed, 1:])
        width = np.ptp(self.position[pressed], axis=0).max() + self.diameter[pressed].min()
        # What differs from point to point comes from strain or from a small rotation, and is of second order.
        mean = slips.mean(axis=0)
        spread = np.linalg.norm(slips - mean, axis=1).max()
        return bool(np.linalg.norm(mean) - 1.2 * spread > _SLIDE * width or spread > 0.2 * width)


def _by_rows(values: np.ndarray, columns: np.ndarray, width: int) -> SparseMatrix:
    """Return the matrix whose rows have the given values (q, n) in the given columns (q, n)."""
    starts = values.shape[1] * np.arange(len(values) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))


def _rows(mean: SparseMatrix, jump: SparseMatrix, normals: np.ndarray, axes: np.ndarray) -> SparseMatrix:
    """Return the rows of a Pairing, from the matrices that take means (m, q) and jumps (q, slots)."""
    d, mean_jump, parts = normals.shape[1], mean @ jump, []
    for axis, component in np.ndindex(d, d):
        if axis:
            block = sparse.diags_array(axes[:, axis, component]) @ mean_jump
        else:
            block = sparse.csr_array(mean.multiply(normals[:, component])) @ jump
        parts.append(sparse.kron(block, sparse.coo_array(([1.0], ([axis], [component])), shape=(d, d)), format="csr"))
    rows = sparse.csr_array(sum(parts))
    rows.data[abs(rows.data) < 1e-14] = 0
    rows.eliminate_zeros()
    return rows
