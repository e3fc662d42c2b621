"""Warnings where a converged answer may still mislead."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from firecontact._contact.second_body import SecondBody
from firecontact._discrete.model import Model, State
from firecontact._problem.geometry import unit
from firecontact._runtime.parallel import summed
from firecontact._solving.contact_results import EntryResults
from firecontact._solving.step_end import StepEnd

# Beyond this strain or rotation, the terms that linear elasticity drops are no longer small.
_LARGE_GRADIENT = 0.2
# A smooth contact patch needs this many cells across its half-width for a usable peak, and this many for a good one.
_TOO_FEW_CELLS, _ENOUGH_CELLS = 2, 5


def doubts(model: Model, end: StepEnd) -> Iterator[tuple[str, str]]:
    """Yield the kind and the message of each doubt. Collective."""
    if end.loose.size and (message := end.words.idle(end.loose)):
        yield "loose", message
    if (share := _share_of_large_strain(model, end.state)) > 0.01:
        message = (
            f"the displacements are too large for linear elasticity: strain or rotation exceeds {_LARGE_GRADIENT} "
            f"in {share:.0%} of the body. Check the units of loads and moduli."
        )
        yield "large", message
    if (sunk := end.surface.max_penetration) > 0.05 * end.deformation:
        message = (
            f"the penalty lets the body sink {sunk:.3g} into the obstacle, which is not small beside its deformation of "
            f'{end.deformation:.3g}. Raise solver.penalty, or use enforcement = "exact".'
        )
        yield "penalty", message
    for number, (entry, totals) in enumerate(zip(end.entries, end.contacts, strict=True)):
        if totals.max_pressure > 0 and (message := _Peak(entry, model).doubt()):
            yield f"peak {number}", f"contact.{number}: {message}"


def _share_of_large_strain(model: Model, state: State) -> float:
    """Return the share of the body that strains or turns too much."""
    d, nodes = model.dimension, model.reference_nodes
    # Fit a linear field to each cell's nodes, and compare its change along the first edges with their length.
    # On a large mesh, a sample of the cells tells as much.
    fit, sample = np.linalg.pinv(nodes), slice(None, None, len(state.nodal) // 30_000 + 1)
    change = (state.nodal[sample] @ np.kron(fit[1:] - fit[0], np.eye(d)).T).reshape(-1, d, d)
    corners, volumes = model.corners(sample), model.volumes[sample] * sample.step
    squares = np.square(change).sum(axis=2) / np.square(corners[:, 1:] - corners[:, :1]).sum(axis=2)
    large, total = summed(model.comm, [volumes @ (squares.max(axis=1) > _LARGE_GRADIENT**2), volumes.sum()])
    return float(large / total)


class _Peak:
    """The highest pressure of a contact entry, and the `patch` of pressed vertices around it."""

    def __init__(self, entry: EntryResults, model: Model) -> None:
        self._entry, self._model, self._facets, self._pressure = entry, model, entry.source.facets, entry.pressure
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
        self._place = f"({', '.join(f'{x:.4g}' for x in self._points[self._peak])})"

    def doubt(self) -> str | None:
        in_patch = self._patch[self._vertex].any(axis=1)
        forces = self._entry.node_forces[in_patch]
        is_bounded = not self._patch[self._ring <= 3].all()
        curvature = self._curvature()
        if is_bounded and curvature is not None:
            width, peak = self._hertz(forces.sum(), curvature)
            if width < _TOO_FEW_CELLS * self._size:
                return (
                    f"the mesh does not resolve the contact patch at {self._place}, so its pressure and area are "
                    f"unreliable. Hertz's theory gives a half-width of about {width:.2g} and a peak pressure of about "
                    f"{peak:.2g}. Refine the mesh there, from a size of {self._size:.2g} to {width / _ENOUGH_CELLS:.2g}."
                )
        is_a_spot = (self._facets.share[in_patch] * (forces > 0)).sum() < 1.01
        if (is_bounded and is_a_spot and curvature is None) or self._is_singular():
            return (
                f"the peak pressure sits on an edge at {self._place}, where it is singular or not resolved: it grows as "
                "the mesh is refined. The contact force is reliable. For a peak that means something, round the edge "
                "and resolve the rounding."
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
        source, place = self._entry.source, self._points[self._peak]
        sides = [(self._facets.shear[self._around].mean(), self._facets.lame[self._around].mean())]
        if isinstance(source, SecondBody):
            nearest = np.linalg.norm(source.other.corners.mean(axis=1) - place, axis=1).argmin()
            sides.append((source.other.shear[nearest], source.other.lame[nearest]))
        modulus = 1 / sum((lame + 2 * shear) / (4 * shear * (lame + shear)) for shear, lame in sides)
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
