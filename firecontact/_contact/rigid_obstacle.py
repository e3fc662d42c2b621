"""Contact with a rigid obstacle, at the nodes of a side and at the corners of either."""

from dataclasses import replace
from functools import cached_property

import firedrake as fd
import numpy as np
from scipy import sparse

from firecontact._contact.features import Features
from firecontact._contact.level_set import Measure, level_set_measure
from firecontact._contact.pair import ContactPair, DofMap, Footprint, Pairing, Placement, Unconstrained
from firecontact._contact.rigid_corners import leading_corners, with_spots
from firecontact._contact.sides import PlacedFacets
from firecontact._contact.spin import round_surfaces
from firecontact._contact.tool_corners import knives_on_edges, tips_on_facets
from firecontact._discrete.boundary import finite
from firecontact._discrete.facets import Facets
from firecontact._discrete.frames import SAME_DIRECTION
from firecontact._discrete.supports import Conditions
from firecontact._problem.geometry import dot, local_axes, unit
from firecontact._problem.obstacles import Distances, Gap, Plane, Shape
from firecontact._problem.problem import Problem
from firecontact._problem.smooth import smooth_groups
from firecontact._problem.values import constant_value, in_cells, scalar


class _AtNodes(ContactPair):
    """Each point is one node, and its displacement counts relative to the shift of the obstacle."""

    precision = 2e-4

    def __init__(self, facets: Facets, node: np.ndarray, dofs: DofMap, entry: int) -> None:
        super().__init__(facets, node)
        self._dofs, self._slot, self._tool = dofs, np.zeros(self.count, dtype=int), len(dofs.nodes) + entry
        self._slot[self.node] = dofs.of(facets)
        self._footprint = Footprint(
            point=self.node.ravel(),
            node=np.arange(self.node.size),
            face=np.zeros(self.node.size, dtype=int),
            share=(facets.weights / self.area[self.node]).ravel(),
            area=(facets.share * facets.area[:, None]).ravel(),
            centre=facets.barycentric.reshape(self.node.size, -1),
            is_spot=np.zeros(self.node.size, dtype=bool),
            is_corner=np.zeros(self.node.size, dtype=bool),
        )

    def travel(self, displacement: np.ndarray) -> np.ndarray:
        return self.area @ displacement[self._slot] / self.area.sum() - displacement[self._tool]

    def _pairing(self, at: np.ndarray, gap: np.ndarray, direction: np.ndarray, uncertainty: np.ndarray) -> Pairing:
        m, d = direction.shape
        axes = local_axes(finite(direction, "the direction to an obstacle"))
        ends = np.column_stack([self._slot, np.full(m, self._tool)]).ravel()
        blocks = np.stack([axes, -axes], axis=1).reshape(-1, d, d)
        rows = sparse.bsr_array((blocks, ends, 2 * np.arange(m + 1)), shape=(m * d, len(self._dofs) * d)).tocsr()
        rows.eliminate_zeros()
        return Pairing(
            at=at,
            key=np.arange(m),
            rows=rows,
            axes=axes,
            gap=finite(gap, "the distance to an obstacle"),
            covered=np.ones(m, dtype=bool),
            modulus=self.modulus,
            uncertainty=uncertainty,
            position=self.position,
            diameter=self.diameter,
            area=self.area,
            footprint=self._footprint,
        )


class FollowingObstacle(_AtNodes):
    """An obstacle at a distance along the normal of the smooth side. A node on an edge has a point on each face."""

    turns = has_features = False

    def __init__(self, facets: Facets, obstacle: Gap, dofs: DofMap, entry: int) -> None:
        normals = facets.smooth_at_nodes[1]
        groups = smooth_groups(facets.nodes.ravel(), normals.reshape(facets.nodes.size, -1), SAME_DIRECTION)
        super().__init__(facets, groups, dofs, entry)
        self._gap = self.mean(facets.evaluate(in_cells(scalar(obstacle.width, "gap"), "gap")))
        self._direction = unit(self.mean(normals))
        self.round_surfaces = []  # Its own normals see no spin.

    def pair(self, placement: Placement, constrained: np.ndarray) -> Pairing:
        uncertainty = self.mean(self.facets.smooth.uncertainty[:, None])
        return self._pairing(placement.measured, self._gap, self._direction, uncertainty)


class ShapedObstacle(_AtNodes):
    """An obstacle with a shape of its own, which is measured from the displaced points of the smooth side."""

    def __init__(
        self, facets: Facets, shape: Shape, dofs: DofMap, entry: int, problem: Problem, supports: Conditions
    ) -> None:
        super().__init__(facets, np.unique(facets.nodes.ravel(), return_inverse=True)[1], dofs, entry)
        # A node on an edge between a flat face and a curved one lies on the curved one.
        offsets = facets.smooth_at_nodes[0].reshape(facets.nodes.size, -1)
        order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
        self._on_surface = np.zeros(self.position.shape)
        self._on_surface[self.node.ravel()[order]] = (facets.points.reshape(offsets.shape) + offsets)[order]
        self.turns = not isinstance(shape, Plane) or constant_value([shape.point, shape.normal]) is None
        is_round = not facets.smooth.is_flat and problem.plane != "axisymmetric"
        self.round_surfaces = round_surfaces([(facets, self._features, dofs.of(facets))], supports) if is_round else []
        # On a plane, only a surface that rolls or is turned needs new gaps.
        is_rough = problem.contacts[entry].friction > 0
        self.turns |= any(surface.is_closed or is_rough for surface in self.round_surfaces)
        self.has_features = not isinstance(shape, Plane)
        self._shape = shape
        self._level_set: Measure | None = None
        if shape.measure(self._on_surface[:1]) is None:
            self._level_set = level_set_measure(shape.level_set(fd.SpatialCoordinate(problem.mesh)), facets, self.count)
        if not (self.turns or facets.is_continuous):
            # A corner that stands out towards a plane may come to need a point.
            corners = leading_corners(facets, self._features, self._measure, np.zeros(facets.corners.shape))
            self.turns = bool(len(corners.key))

    @cached_property
    def _features(self) -> Features:
        return Features(self.facets)

    def _measure(self, points: np.ndarray) -> Distances:
        found = (self._level_set or self._shape.measure)(points)
        assert found is not None
        return found

    def pair(self, placement: Placement, constrained: np.ndarray) -> Pairing:
        facets, relative = self.facets, (placement.now - placement.now[self._tool]) * self.turns
        at_corners = facets.at_corners(relative[self._dofs.of(facets)])
        shift = relative[self._slot] if facets.is_continuous else self.mean(facets.barycentric @ at_corners)
        distance, direction = self._measure(self._on_surface + shift)
        gap = distance + np.einsum("pi,pi->p", direction, shift)
        rounding = 8 * np.spacing(abs(self._on_surface).max())
        # A rotation that a round obstacle barely resists would grow until, being linear, it seems to open the gap.
        uncertainty = 10 * self.has_features * self.mean(facets.smooth.uncertainty[:, None])
        pairing = self._pairing(placement.measured, np.where(abs(gap) < rounding, 0, gap), direction, uncertainty)
        if not facets.is_continuous:
            pairing = self._with_own_corners(pairing, at_corners, constrained)
        return self._with_tool_corners(pairing, at_corners, float(distance.min()))

    def _with_own_corners(self, pairing: Pairing, shifts: np.ndarray, constrained: np.ndarray) -> Pairing:
        """Add the side's corners, which have moved by `shifts` (f, d, d). Only the `constrained` ones become points."""
        corners = leading_corners(self.facets, self._features, self._measure, shifts)
        is_point = np.isin(corners.key, constrained)
        rest = corners[~is_point]
        if len(rest.key):
            clearance = rest.gap - dot(rest.direction, rest.relative(self.facets, self._dofs, self._tool) @ pairing.at)
            pairing = replace(pairing, unconstrained=Unconstrained(rest.key, clearance, np.ones(len(rest.key), bool)))
        return with_spots(pairing, corners[is_point], self.facets, self._dofs, self._tool)

    def _with_tool_corners(self, pairing: Pairing, shifts: np.ndarray, distance: float) -> Pairing:
        """Add the tool's tips and knife edges. The side has moved by `shifts`, and is some `distance` from the tool."""
        tool = self._shape.sharp_features()
        if tool is None or not len(tool.tips):
            return pairing
        side = PlacedFacets(self.facets, self.facets.corners + shifts)
        tips = tips_on_facets(side, self._features, tool, self._measure)
        for spots in (tips, knives_on_edges(side, self._features, tool, self._measure, distance)):
            pairing = with_spots(pairing, spots, self.facets, self._dofs, self._tool)
        return pairing

    def deepest(self, suspects: np.ndarray, displacement: np.ndarray) -> tuple[int, np.ndarray, float] | None:
        if self.facets.smooth.is_flat and not self.turns:
            return None
        # Close in on the deepest point of each facet, on ever smaller copies of a lattice.
        d = displacement.shape[1]
        lattice = np.array([point for point in np.ndindex(*[4] * d) if sum(point) == 3]) / 3
        best = np.full((len(suspects), d), 1 / d)
        for span in (1, 0.6, 0.25, 0.1, 0.04):
            points = (best[:, None] + span * (lattice - 1 / d)).clip(0)
            points /= points.sum(axis=2, keepdims=True)
            distances = self._distances(np.repeat(suspects, len(lattice)), points.reshape(-1, d), displacement)
            distances = np.nan_to_num(distances).reshape(len(suspects), -1)
            best = points[np.arange(len(suspects)), distances.argmin(axis=1)]
        worst = distances.min(axis=1).argmin()
        return int(suspects[worst]), best[worst], -float(distances.min())

    def _distances(self, facet: np.ndarray, barycentric: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        """Return the distances (p) to the obstacle from any points (p, d) of some facets (p), displaced."""
        facets = self.facets
        nodal = (displacement - displacement[self._tool])[self._dofs.of(facets)[facet]]
        points = np.einsum("pv,pvi->pi", barycentric, facets.corners[facet]) + facets.smooth.at(facet, barycentric)[0]
        return self._measure(points + np.einsum("pn,pni->pi", facets.shapes(facet, barycentric), nodal))[0]
