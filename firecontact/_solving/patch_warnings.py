"""Warnings about a contact patch that the mesh does not resolve, and about a peak pressure on a singular edge."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from firecontact._contact.two_bodies import TwoBodies
from firecontact._discrete.model import Model
from firecontact._problem.geometry import unit
from firecontact._solving.contact_results import EntryResults
from firecontact._solving.step_end import StepEnd

# A smooth contact patch needs this many cells across its half-width for a usable peak, and this many for a good one.
_TOO_FEW_CELLS, _ENOUGH_CELLS = 2, 5


def patch_doubt(entry: EntryResults, model: Model, end: StepEnd) -> str | None:
    """Return what may mislead in the pressure of one contact entry."""
    return (_Peak(entry, model).doubt() if entry.pressure.any() else None) or _missed_patch(entry, end)


def _unresolved(place: str, size: float, width: float, peak: float) -> str:
    return (
        f"the mesh does not resolve the contact patch at {place}, so its pressure and area are unreliable. Hertz's "
        f"theory gives a half-width of about {width:.2g} and a peak pressure of about {peak:.2g}. Refine the mesh "
        f"there, from a size of {size:.2g} to {width / _ENOUGH_CELLS:.2g}."
    )


def _under_a_corner(place: str) -> str:
    return (
        f"the force sits on an edge or a corner at {place}, so the peak pressure is singular: it grows as the mesh is "
        "refined. The dent is narrower than the cells and comes out too shallow, so a force that a prescribed travel "
        "causes there is too high. Raise the degree of the elements, or round the edge and refine the mesh there."
    )


def _plane_modulus(shear: float, lame: float) -> float:
    """E/(1 − ν²), and E in plane stress."""
    return 4 * shear * (lame + shear) / (lame + 2 * shear)


def _missed_patch(entry: EntryResults, end: StepEnd) -> str | None:
    """Look for a place where the obstacle reaches into the side between the nodes, and no node feels it."""
    pair, displacement = entry.pair, end.reading.state.displacement
    facets, d = pair.facets, displacement.shape[1]
    is_far = (entry.pressure[facets.vertex_table[1]] > 0).any(axis=1) | entry.held.any(axis=1)
    nearness = np.where(is_far, np.inf, entry.gaps.min(axis=1) / facets.diameter)
    suspects = np.argsort(nearness, kind="stable")[: min(np.count_nonzero(nearness < 1), 12)]
    found = pair.deepest(suspects, displacement) if len(suspects) else None
    if found is None:
        return None
    facet, barycentric, depth = found
    if depth <= 0.02 * end.deformation + 2 * end.surface.max_penetration + 1e-3 * facets.smooth_at_nodes[0].max():
        return None
    spot, node = barycentric @ facets.corners[facet], entry.gaps[facet].argmax()
    curvature = 2 * (max(entry.gaps[facet, node], 0) + depth) / np.square(facets.points[facet, node] - spot).sum()
    width = np.sqrt(depth / curvature / (4 - d))  # In 2D the depth grows with a logarithm too, which is about 4.
    peak = _plane_modulus(facets.shear[facet], facets.lame[facet]) * width * curvature * (0.5 if d == 2 else 2 / np.pi)
    reach = f"the obstacle reaches {depth:.2g} into the body between the nodes, and none of them feels it: "
    return reach + _unresolved(point_text(spot), facets.diameter[facet], width, peak)


def point_text(point: np.ndarray) -> str:
    return f"({', '.join(f'{x:.4g}' for x in point)})"


class _Peak:
    """The highest pressure of a contact entry, and the `patch` of pressed vertices around it."""

    def __init__(self, entry: EntryResults, model: Model) -> None:
        self._entry, self._model, self._facets, self._pressure = entry, model, entry.pair.facets, entry.pressure
        self._points, self._vertex = self._facets.vertex_table
        count, d = self._vertex.shape
        of_facet = sparse.csr_array((np.ones(count * d), (np.repeat(np.arange(count), d), self._vertex.ravel())))
        self._graph, self._peak = of_facet.T @ of_facet, int(self._pressure.argmax())
        self._ring = dijkstra(self._graph, indices=self._peak, unweighted=True, limit=4)
        pressed = np.flatnonzero(self._pressure > 0)
        labels = connected_components(self._graph[pressed][:, pressed], directed=False)[1]
        self._patch = np.isin(np.arange(len(self._points)), pressed[labels == labels[pressed == self._peak]])
        self._around = (self._vertex == self._peak).any(axis=1)
        self._size = float(self._facets.diameter[self._around].mean())
        self._place = point_text(self._points[self._peak])

    def doubt(self) -> str | None:
        in_patch = self._patch[self._vertex].any(axis=1)
        forces = self._entry.node_forces[in_patch]
        is_bounded = not self._patch[self._ring <= 3].all()
        if self._entry.corner_forces[in_patch].sum() > forces.sum() / 2:
            return _under_a_corner(self._place)
        curvature = self._curvature()
        if is_bounded and curvature is not None:
            width, peak = self._hertz(forces.sum(), curvature)
            if width < _TOO_FEW_CELLS * self._size:
                return _unresolved(self._place, self._size, width, peak)
        is_a_spot = (self._facets.share[in_patch] * (forces > 0)).sum() < 1.01
        if is_bounded and is_a_spot and curvature is None:
            return _under_a_corner(self._place)
        if self._is_singular():
            return (
                f"the peak pressure sits on an edge at {self._place}, where it is singular or not resolved: it grows "
                "as the mesh is refined. The contact force is reliable. For a peak that means something, round any "
                "sharp edge there and refine the mesh."
            )
        return None

    def _curvature(self) -> float | None:
        """Return the curvature of the undeformed gap at the peak, or None unless that grows like a parabola."""
        gaps = self._entry.initial_gaps()
        rings = [self._ring == ring for ring in (1, 2) if (self._ring == ring).any()]
        squares = [np.square(self._points[ring] - self._points[self._peak]).sum(axis=1).mean() for ring in rings]
        rises = [gaps[ring].mean() - gaps[self._peak] for ring in rings]
        if len(rings) < 2 or rises[0] <= 1e-7 * self._size or rises[1] / rises[0] < (squares[1] / squares[0]) ** 0.7:
            return None
        return float(2 * (rises[1] - rises[0]) / (squares[1] - squares[0]))

    def _hertz(self, force: float, curvature: float) -> tuple[float, float]:
        """Return the half-width and the peak pressure. A patch at the end of its side is cut by a plane of symmetry."""
        pair, place = self._entry.pair, self._points[self._peak]
        sides = [(self._facets.shear[self._around].mean(), self._facets.lame[self._around].mean())]
        if isinstance(pair, TwoBodies):
            nearest = np.linalg.norm(pair.second.facets.corners.mean(axis=1) - place, axis=1).argmin()
            sides.append((pair.second.facets.shear[nearest], pair.second.facets.lame[nearest]))
        modulus = 1 / sum(1 / _plane_modulus(*side) for side in sides)
        if self._model.dimension == 3:
            others = self._vertex[self._around][self._vertex[self._around] != self._peak].reshape(-1, 2)
            edges = unit(self._points[others] - place)
            force *= 2 * np.pi / np.arccos((edges[:, 0] * edges[:, 1]).sum(axis=1).clip(-1, 1)).sum()
        elif not self._model.is_axisymmetric or place[0] > 1.5 * self._size:
            force *= 2 / self._around.sum() / self._model.girth(place)
            width = np.sqrt(4 * force / (np.pi * modulus * curvature))
            return width, 2 * force / (np.pi * width)
        width = (3 * force / (4 * modulus * curvature)) ** (1 / 3)
        return width, 3 * force / (2 * np.pi * width**2)

    def _is_singular(self) -> bool:
        """Say whether the peak lies on the rim of its patch, and the pressure climbs ever more steeply towards it."""
        d = self._vertex.shape[1]
        ends = np.sort(np.stack([np.delete(self._vertex, k, axis=1) for k in range(d)]).reshape(-1, d - 1), axis=1)
        distinct, counts = np.unique(ends, axis=0, return_counts=True)
        on_rim = self._graph @ ~self._patch > 0
        on_rim[distinct[counts == 1]] = True
        on_rim &= self._patch & ~self._model.on_axis(self._points)
        if not on_rim[self._ring <= 1].any():
            return False
        depth = dijkstra(self._graph, indices=np.flatnonzero(on_rim), unweighted=True, min_only=True, limit=4)
        inwards = [self._patch & (depth == depth[self._peak] + k) & (self._ring <= k + d - 2) for k in (1, 2)]
        if not all(ring.any() for ring in inwards):
            return False
        peak, (near, far) = self._pressure[self._peak], (self._pressure[ring].mean() for ring in inwards)
        first, second = (
            np.linalg.norm(self._points[ring] - self._points[self._peak], axis=1).min() for ring in inwards
        )
        return bool(peak > 1.25 * near and (peak - near) / first > 2 * (near - far) / max(second - first, 0.1 * first))
