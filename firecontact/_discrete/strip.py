"""Grows the strip from the contact boundary, and finds its interface with the bulk."""

import numpy as np

from firecontact._discrete.facets import Facets
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Model
from firecontact._problem.geometry import PointSearch
from firecontact._runtime.parallel import joined


def default_width(contact: list[Facets]) -> float:
    """Return the width of two typical cells on the contact boundary."""
    return 2 * float(np.median(np.concatenate([facets.diameter for facets in contact])))


def grow_strip(model: Model, contact: list[Facets], width: float) -> np.ndarray:
    """Mark the cells that touch the contact boundary, or have their centroid within `width` of it."""
    corners = np.concatenate([facets.corners for facets in contact])
    samples = np.concatenate([corners.reshape(-1, model.dimension), corners.mean(axis=1)])
    # The margin keeps rounding from deciding about centroids at exactly this distance.
    reach = width * (1 + 1e-9)
    centroids = model.centroids
    near = ((centroids > samples.min(axis=0) - reach) & (centroids < samples.max(axis=0) + reach)).all(axis=1)
    near[near] = np.isfinite(PointSearch(samples).nearest(centroids[near], reach=reach)[0])
    on_contact = np.isin(model.vertices.ids, np.concatenate([facets.vertices.ravel() for facets in contact]))
    return near | on_contact[model.vertices.of_cells].any(axis=1)


class Interface:
    """The free unknowns that bulk and strip share, as `node` and `axis`. Every rank holds them whole.

    For each: its lumped `area`, and the `modulus` and the cell `size` of the bulk beside it.
    `bodies` lists those that it runs through. `splits` is false if either side would have no unknown of its own.
    """

    def __init__(self, model: Model, in_strip: np.ndarray, frames: Frames) -> None:
        nodes = model.nodes
        bulk, strip = nodes.touches(np.flatnonzero(~in_strip)) > 0, nodes.touches(np.flatnonzero(in_strip)) > 0
        shared = joined(model.comm, nodes.ids[: nodes.owned][bulk & strip])
        slot, self.axis = np.nonzero(~frames.of(shared).fixed)
        self.node = shared[slot]
        self.splits = bool(len(slot)) and model.comm.allreduce(int((bulk & ~strip).sum())) > 0
        if not self.splits:
            return

        is_shared = np.isin(nodes.ids, shared)[nodes.of_cells]
        beside = np.flatnonzero(is_shared.any(axis=1) & ~in_strip)
        on_side = abs(model.reference_nodes) < 1e-12
        cells, sides = np.nonzero(is_shared[beside].astype(int) @ on_side == on_side.sum(axis=0))
        facets = Facets(model, beside[cells], sides)
        self.bodies = np.unique(joined(model.comm, np.unique(model.bodies[1][beside])))
        at = np.searchsorted(shared, facets.nodes).ravel()

        def lumped(per_area: np.ndarray) -> np.ndarray:
            # A node where the two sides meet in a point has no facet, and takes a typical value.
            total = np.bincount(at, (per_area[:, None] * facets.weights).ravel(), len(shared))
            return np.where(total > 0, total, np.median(total[total > 0]) if total.any() else 1.0)[slot]

        self.area = lumped(np.ones(len(facets.area)))
        self.modulus = lumped(2 * facets.shear) / self.area
        self.size = lumped(facets.diameter) / self.area

    def __len__(self) -> int:
        return len(self.node)
