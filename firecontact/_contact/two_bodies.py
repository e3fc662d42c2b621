"""Contact with another elastic side: a mortar coupling between faces, and single points at corners and edges."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from firecontact._contact.collisions import Collisions, least_of_each
from firecontact._contact.given_gap import GivenGap
from firecontact._contact.mortar import Means, by_rows, collision_means, mortar_means
from firecontact._contact.pair import ContactPair, DofMap, Footprint, Pairing, Placement, Unconstrained, facet_modulus
from firecontact._contact.pair_rows import RelativeRows
from firecontact._contact.pairing_search import PairingSearch
from firecontact._contact.sides import PlacedFacets, PlacedSide, PointPairs, Side, at
from firecontact._contact.spin import round_surfaces
from firecontact._discrete.supports import Conditions
from firecontact._problem.geometry import PointSearch, dot, local_axes, unit
from firecontact._problem.obstacles import Against
from firecontact._problem.triangle_search import closest_points
from firecontact._runtime.types import SparseMatrix

# Pairs are found again once the contact zone as a whole has slid by this share of its width.
_SLIDE = 5e-3
# A point on a sliver of overlap is as stiff as one on this share of its node's area.
_LEAST_AREA = 1e-4
# A vertex that overhangs the other side by less than this share of its facet, as it may by strain, is on that side.
_FLUSH = 0.05
# A node needs a point of its own from the start if it stands out of the mean gap by this share of the smaller facet.
_HIDDEN_BULGE = 0.03
# A contact node with nothing opposite has a key from here on.
_UNPAIRED = 1 << 60


class TwoBodies(ContactPair):
    """The `first` side against the `second`. `held` (slots, d, d) projects on the directions that `supports` hold."""

    turns = has_features = True
    # Strains alone move the pairs, by amounts that linear elasticity neglects everywhere else.
    precision = 5e-3

    def __init__(
        self, first: Side, second: Side, obstacle: Against, dofs: DofMap, held: np.ndarray, supports: Conditions
    ) -> None:
        facets, features = first.facets, first.features
        on_face = first.slots * features.face_count + features.face[:, None]
        super().__init__(facets, np.unique(on_face.ravel(), return_inverse=True)[1])
        self.first, self.second, self._dofs, self._held = first, second, dofs, held
        sides = [(side.facets, side.features, side.slots) for side in (first, second)]
        self.round_surfaces = round_surfaces(sides, supports)
        self._slot = np.zeros(self.count, dtype=int)
        self._slot[self.node] = first.slots
        # The keys of the nodes that the means have once hidden. They keep their points, so that no pairing flickers.
        self._bulges = np.zeros(0, dtype=int)
        self._given_gap = None if obstacle.gap is None else GivenGap(obstacle.gap, first, second)

    def _search(self, displacement: np.ndarray, start: np.ndarray) -> PairingSearch:
        """A given gap replaces the shape of the sides, and so their corners too."""
        first, second = (PlacedSide(side, displacement, start) for side in (self.first, self.second))
        return PairingSearch(first, second, with_collisions=self._given_gap is None)

    def pair(self, placement: Placement, constrained: np.ndarray) -> Pairing:
        search, displacement = self._search(placement.now, placement.start), placement.measured
        mortar, found = mortar_means(self, search.segments, self.second), search.collisions
        clearance = self._clearance(found.pairs, found.normal[found.point], displacement) + self._doubt(found.pairs)
        clearance = np.bincount(found.point, clearance, len(found)) / np.bincount(found.point, minlength=len(found))
        is_point = found.is_proud | np.isin(found.key, np.append(constrained, self._bulges))
        paired = self._with_collisions(search, mortar, found[is_point], displacement)
        if (is_hidden := ~is_point & self._hidden_by_means(found, clearance, paired)).any():
            self._bulges, is_point = np.append(self._bulges, found.key[is_hidden]), is_point | is_hidden
            paired = self._with_collisions(search, mortar, found[is_point], displacement)
        rest = Unconstrained(found.key[~is_point], clearance[~is_point], found.is_sharp[~is_point])
        return replace(self._with_unpaired(paired), unconstrained=rest)

    def _hidden_by_means(self, found: Collisions, clearance: np.ndarray, paired: Pairing) -> np.ndarray:
        """Mark the collisions (c) whose `clearance` (c) is far narrower than any of the means on their facet.

        A small roller on a large facet would fall a long way before those stopped it.
        """
        parts, pairs = paired.footprint, found.pairs[found.most_parallel]
        of_means, narrowest = ~parts.is_spot, np.full(len(self.facets), np.inf)
        facet = parts.node[of_means] // self.node.shape[1]
        np.minimum.at(narrowest, facet, paired.clearance(paired.at)[parts.point[of_means]])
        size = np.minimum(self.facets.diameter[pairs.facet], self.second.facets.diameter[pairs.other_facet])
        hidden = narrowest[pairs.facet] - clearance
        return np.isfinite(hidden) & (hidden > _HIDDEN_BULGE * size)

    def _with_collisions(
        self, search: PairingSearch, mortar: Means, collisions: Collisions, displacement: np.ndarray
    ) -> Pairing:
        """Return the points of the `mortar` means, followed by one for each of the `collisions`."""
        normals, own_share = search.normals(mortar.pairs)
        slot = np.append(self._slot[mortar.key // self.second.features.face_count], np.full(len(collisions), -1))
        means = _joined(mortar, collision_means(collisions, self.first, self.second))
        normals = np.concatenate([normals, collisions.normal[collisions.point]])
        own_share = np.append(own_share, np.full(len(collisions.point), 0.5))
        return self._paired(displacement, means, normals, own_share, slot)

    def _paired(
        self, displacement: np.ndarray, means: Means, normals: np.ndarray, own_share: np.ndarray, slot: np.ndarray
    ) -> Pairing:
        """Return the points of some means. Their pairs have `normals` (q, d), of which the first side gave a share."""
        facets, other, pairs, mean = self.facets, self.second.facets, means.pairs, means.weights
        mean_normal = mean @ normals
        rows, axes = RelativeRows(mean, *self._values(pairs), self._held).rows(normals, unit(mean_normal), slot)
        axes[:, 0] = mean_normal
        node_area = mean @ facets.area[pairs.facet] * (slot >= 0)
        return Pairing(
            at=displacement,
            key=means.key,
            rows=rows,
            axes=axes,
            gap=mean @ self._gaps(pairs, normals),
            covered=np.ones(len(slot), dtype=bool),
            position=mean @ at(facets.corners, pairs.facet, pairs.barycentric),
            diameter=mean @ facets.diameter[pairs.facet],
            area=np.maximum(means.area, _LEAST_AREA * node_area),
            modulus=np.minimum(
                mean @ facet_modulus(facets)[pairs.facet], mean @ facet_modulus(other)[pairs.other_facet]
            ),
            uncertainty=mean @ self._uncertainty(pairs, normals, own_share),
            footprint=means.footprint,
        )

    def _with_unpaired(self, paired: Pairing) -> Pairing:
        """Add a point that holds nothing for each contact node with nothing opposite, to report its gap."""
        facets, parts, d = self.facets, paired.footprint, self.position.shape[1]
        bare = np.setdiff1d(np.arange(self.node.size), parts.node[~parts.is_spot])
        if not len(bare):
            return paired
        # Another facet of the same node may have a partner. The bare part then goes with that point, and takes nothing.
        point_of = np.full(self.count, -1)
        point_of[self.node.ravel()[parts.node[~parts.is_spot]]] = parts.point[~parts.is_spot]
        nodes = np.flatnonzero(point_of < 0)
        point_of[nodes] = len(paired) + np.arange(len(nodes))
        nothing = np.zeros(len(bare))
        bare_parts = Footprint(
            point=point_of[self.node.ravel()[bare]],
            node=bare,
            face=np.full(len(bare), -1),
            share=nothing,
            area=nothing,
            centre=facets.barycentric.reshape(-1, d)[bare],
            is_spot=nothing > 0,
            is_corner=nothing > 0,
        )
        moved = self.mean(facets.barycentric @ self.first.moved_corners(paired.at))[nodes]
        distance = PointSearch(self.second.moved_corners(paired.at).mean(axis=1)).nearest(moved)[0]
        unpaired = Pairing(
            at=paired.at,
            key=_UNPAIRED + nodes,
            rows=sparse.csr_array((d * len(nodes), paired.rows.shape[1])),
            axes=local_axes(unit(self.mean(facets.smooth_at_nodes[1])[nodes])),
            gap=distance + 1e-3 * self.diameter[nodes],
            covered=np.zeros(len(nodes), dtype=bool),
            position=self.position[nodes],
            diameter=self.diameter[nodes],
            area=_LEAST_AREA * self.area[nodes],
            modulus=self.modulus[nodes],
            uncertainty=np.zeros(len(nodes)),
            footprint=bare_parts,
        )
        return paired.followed_by(unpaired)

    def _values(self, pairs: PointPairs) -> tuple[SparseMatrix, SparseMatrix]:
        """Return the matrices (q, slots) that evaluate a surface displacement at the two ends of some pairs."""
        ends = (self.first, pairs.facet, pairs.barycentric), (self.second, pairs.other_facet, pairs.other_barycentric)
        own, other = (
            by_rows(side.facets.shapes(facet, barycentric), side.slots[facet], len(self._dofs))
            for side, facet, barycentric in ends
        )
        return own, other

    def _chords(self, pairs: PointPairs) -> np.ndarray:
        """Return the vectors (q, d) between the ends of some pairs, on the smooth and undeformed sides."""
        facets, other = self.facets, self.second.facets
        chords = at(other.corners, pairs.other_facet, pairs.other_barycentric)
        chords -= at(facets.corners, pairs.facet, pairs.barycentric)
        for sign, side, ends in ((-1, facets, pairs), (1, other, pairs.swapped())):
            if not side.smooth.is_flat:
                chords += sign * side.smooth.at(ends.facet, ends.barycentric)[0]
        return chords

    def _gaps(self, pairs: PointPairs, normals: np.ndarray) -> np.ndarray:
        """Return the undeformed gaps (q). Those at the rounding of the coordinates are zero."""
        if self._given_gap is not None:
            return self._given_gap.at(pairs)
        gaps = dot(normals, self._chords(pairs))
        return np.where(abs(gaps) < 8 * np.spacing(abs(self.facets.corners).max()), 0, gaps)

    def _clearance(self, pairs: PointPairs, normals: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        own, other = self._values(pairs)
        return self._gaps(pairs, normals) - dot(normals, own @ displacement - other @ displacement)

    def _doubt(self, pairs: PointPairs) -> np.ndarray:
        """Return the lengths (q) by which the fitted smooth sides may miss the true ones."""
        own, other = (side.smooth.uncertainty * side.diameter for side in (self.facets, self.second.facets))
        return own[pairs.facet] + other[pairs.other_facet]

    def _uncertainty(self, pairs: PointPairs, normals: np.ndarray, own_share: np.ndarray) -> np.ndarray:
        """Return the angles (q) by which the normals may be off."""
        own, other = (
            self.facets.smooth.uncertainty[pairs.facet],
            self.second.facets.smooth.uncertainty[pairs.other_facet],
        )
        uncertainty = 2 * (own_share * own + (1 - own_share) * other)
        if uncertainty.any():
            # On curved sides a pair is not quite on one normal, and so resists a rotation a little.
            chords = self._chords(pairs)
            lever = np.linalg.norm(chords - dot(chords, normals)[:, None] * normals, axis=1)
            uncertainty += (uncertainty > 1e-12) * np.minimum(lever / np.ptp(self.position, axis=0).max(), 1e-3)
        return uncertainty

    def travel(self, displacement: np.ndarray) -> np.ndarray:
        own, other = (
            np.einsum("fn,fni->i", side.facets.weights, displacement[side.slots]) / side.facets.weights.sum()
            for side in (self.first, self.second)
        )
        return own - other

    def nearest_points(self, vertices: np.ndarray, displacement: np.ndarray) -> tuple[PointPairs, np.ndarray]:
        """Pair some vertices of `facets.vertex_table` with their nearest points. Also return the vectors to those."""
        d, table = displacement.shape[1], self.facets.vertex_table[1].ravel()
        facet, corner = np.divmod(np.unique(table, return_index=True)[1][vertices], d)
        points = self.first.moved_corners(displacement)[facet, corner]
        other = PlacedFacets(self.second.facets, self.second.moved_corners(displacement), self.second.order)
        vertex, near = other.tree.near(points, points, PointSearch(other.centroids).nearest(points)[0])
        foot, squares = closest_points(other.corners[near], points[vertex])
        best = least_of_each(vertex, squares)
        pairs = PointPairs(facet, np.eye(d)[corner], near[best], foot[best])
        return pairs, at(other.corners, near[best], foot[best]) - points

    def vertex_gaps(self, vertices: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        pairs, apart = self.nearest_points(vertices, displacement)
        normals = -self.second.facets.normal[pairs.other_facet]
        # A vertex above a convex side may have its nearest point on a ridge between facets, which is not beside it.
        along = dot(apart, normals)
        beside = np.linalg.norm(apart - along[:, None] * normals, axis=1)
        beside -= 2 * abs(along) * self.second.features.bend[pairs.other_facet]
        beside *= beside > _FLUSH * self.facets.diameter[pairs.facet]
        return np.hypot(np.maximum(self._clearance(pairs, normals, displacement) - self._doubt(pairs), 0), beside)

    def deepest(self, suspects: np.ndarray, displacement: np.ndarray) -> tuple[int, np.ndarray, float] | None:
        search = self._search(displacement, displacement)
        segments = search.segments[np.isin(search.segments.facet, suspects)]
        pairs = segments.quadrature(degree=61 if displacement.shape[1] == 2 else 15)[0]
        if not len(pairs):
            return None
        depths = -self._clearance(pairs, search.normals(pairs)[0], displacement)
        return int(pairs.facet[depths.argmax()]), pairs.barycentric[depths.argmax()], float(depths.max())

    def has_slid(self, pairing: Pairing, displacement: np.ndarray, pressed: np.ndarray) -> bool:
        if not pressed.any():
            return False
        along = pairing.relative(displacement - pairing.at)[pressed, 1:]
        slips = np.einsum("pa,pai->pi", along, pairing.axes[pressed, 1:])
        width = np.ptp(pairing.position[pressed], axis=0).max() + pairing.diameter[pressed].min()
        # What differs from point to point comes from strain or from a small rotation, and is of second order.
        mean = slips.mean(axis=0)
        spread = np.linalg.norm(slips - mean, axis=1).max()
        return bool(np.linalg.norm(mean) - 1.2 * spread > _SLIDE * width or spread > 0.2 * width)


def _joined(first: Means, second: Means) -> Means:
    later = replace(second.footprint, point=second.footprint.point + len(first.key))
    return Means(
        np.append(first.key, second.key),
        np.append(first.area, second.area),
        sparse.block_diag([first.weights, second.weights], format="csr"),
        PointPairs.joined([first.pairs, second.pairs]),
        first.footprint.followed_by(later),
    )
