"""Finds the pieces of a mesh, parts those that only hang together, and drops those that take no part in the problem.

A piece is a set of cells that share facets. In elasticity no force passes through a point, nor in 3D through an edge,
so pieces that share only nodes get their own copies of those. The solver then never meets a hinge.
"""

from dataclasses import dataclass, replace

import numpy as np

from firecontact._case.filling import Filling
from firecontact._case.groups import Markers
from firecontact._case.part import Part, centroids
from firecontact._case.sides import ContactEntry, Sides
from firecontact._case.steps import StepEntry
from firecontact._readers.elements import point_text
from firecontact._readers.simplices import first_rows, row_numbers, signed_sizes
from firecontact._runtime.errors import InputError

_GLUE = (
    "If the parts are meant to be bonded, merge their nodes, as Gmsh's BooleanFragments or Coherence do. "
    "If they touch, add a [[contact]] with `against`."
)
# Loads on a piece are in balance if their sum is below this share of their sizes.
_BALANCED = 1e-6


def settle(part: Part, filling: Filling, ends: list[StepEntry]) -> tuple[Part, list[str]]:
    """Return the part as it is to be solved, and warnings. `ends` holds the loads at the end of each step."""
    count, labels = _components(part.cell_count, part.joints)
    pairs = ends[0].sides.pairs
    if count == 1:
        return part, [] if filling.has_void else _slits(part, pairs)
    pieces = _Pieces(part, labels, count)
    dropped, lost = _to_drop(pieces, filling, ends)
    warnings = []
    if dropped.any():
        warnings.append(_dropped_text(pieces, dropped, lost) + ("" if filling.has_void else f" {_GLUE}"))
    settled = _separated(part, labels, ~dropped[labels])
    hinged = _Pieces(part, labels, count, ~dropped).hanging
    if hinged.any():
        warnings.append(
            f"{hinged.sum():,} pieces meet only at nodes or edges, which pass no force, so they are parted there"
        )
    if not filling.has_void and not hinged.any():
        warnings += _unjoined(settled, pairs) or _slits(settled, pairs)
    return settled, warnings


def piece_count(cells: int, joints: np.ndarray) -> int:
    """Return the number of pieces, given that of the cells and the pairs of them that share a facet."""
    return _components(cells, joints)[0]


def _components(count: int, links: np.ndarray) -> tuple[int, np.ndarray]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(links), dtype=bool), tuple(links.T)), shape=(count, count))
    return connected_components(graph, directed=False)


class _Pieces:
    """The pieces of a part, with sums over each. One is `hanging` if it shares a node with another that is `among`."""

    def __init__(self, part: Part, labels: np.ndarray, count: int, among: np.ndarray | None = None) -> None:
        self.part, self.labels, self.count = part, labels, count
        self.of_facet = labels[part.owners]
        self.cells = np.bincount(labels, minlength=count)
        # Where pieces meet, the node lies on outer facets of each.
        facets = slice(None) if among is None else among[self.of_facet]
        nodes, owners = part.facets[facets].ravel(), np.repeat(self.of_facet[facets], part.dimension)
        one = np.zeros(len(part.points), dtype=np.int64)
        one[nodes] = owners
        self.hanging = np.bincount(owners, np.isin(nodes, nodes[one[nodes] != owners]), count) > 0

    def touching(self, markers: Markers) -> np.ndarray:
        """Mark the pieces that have facets of a boundary."""
        return np.bincount(self.of_facet[self.part.facets_of(markers)], minlength=self.count) > 0

    def total(self, owners: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Sum vectors, each of which belongs to one piece."""
        return np.column_stack([np.bincount(owners, column, self.count) for column in vectors.T])

    def place(self, piece: int | np.integer) -> str:
        return point_text(self.part.points[self.part.cells[np.argmax(self.labels == piece)]].mean(axis=0))


@dataclass(frozen=True, eq=False)
class _Holds:
    """For each piece: the `axes` (n, d) along which supports hold it, and whether they may strain it by themselves."""

    axes: np.ndarray
    strained: np.ndarray


def _holds(pieces: _Pieces, ends: list[StepEntry]) -> _Holds:
    axes, strained = np.zeros((pieces.count, pieces.part.dimension), dtype=bool), np.zeros(pieces.count, dtype=bool)
    touching = [pieces.touching(support.markers) for support in ends[0].sides.supports]
    for end in ends:
        values = np.full(axes.shape, np.nan)
        for support, touched in zip(end.sides.supports, touching, strict=True):
            for component in support.components:
                if component == "normal":
                    axes[touched] = strained[touched] = True
                    continue
                axis = "xyz".index(component)
                strained |= touched & (np.abs(values[:, axis] - support.value[axis]) > 0)
                axes[touched, axis], values[touched, axis] = True, support.value[axis]
    return _Holds(axes, strained)


def _loads(pieces: _Pieces, filling: Filling, end: StepEntry) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum (n, d) of the loads on each piece, and the sum (n) of their sizes."""
    part = pieces.part
    parcels = [(np.empty(0, dtype=np.int64), part.points[:0], part.points[:0])]  # Pieces, places and forces.
    for traction in end.sides.tractions:
        facets = part.facets_of(traction.markers)
        areas = part.area_vectors(facets)
        if isinstance(traction.value, tuple):
            forces = np.outer(np.linalg.norm(areas, axis=1), traction.value)
        else:
            forces = -traction.value * areas
        parcels.append((pieces.of_facet[facets], centroids(part.points, part.facets[facets]), forces))
    if end.forces:
        places, regions = part.cell_data()
        volumes = signed_sizes(part.points, part.cells) / (2 if part.dimension == 2 else 6)
        densities = replace(filling, forces=end.forces).values(places, regions)[1]
        parcels.append((pieces.labels, places, densities * volumes[:, None]))
    owners, places, forces = map(np.concatenate, zip(*parcels, strict=True))
    if filling.domain.plane == "axisymmetric":
        forces = forces * places[:, :1]
    return pieces.total(owners, forces), np.bincount(owners, np.linalg.norm(forces, axis=1), pieces.count)


def _pushes(part: Part, contact: ContactEntry, facets: np.ndarray) -> np.ndarray:
    """Return the unit vectors along which a rigid obstacle can push some facets."""
    arguments, directions = contact.obstacle.arguments, -part.area_vectors(facets)
    if contact.obstacle.kind == "plane":
        directions = np.tile(arguments["normal"], (len(facets), 1))
    elif contact.obstacle.kind == "sphere" and not arguments["inside"]:
        directions = centroids(part.points, part.facets[facets]) - arguments["center"]
    return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)


def _escapes(pieces: _Pieces, sides: Sides, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the pieces that obstacles can clamp, and return for the others a direction in which they can give way."""
    owners, pushes, margins = [np.empty(0, dtype=np.int64)], [pieces.part.points[:0]], [np.empty(0)]
    clamped = np.zeros(pieces.count, dtype=bool)
    for contact in sides.contacts:
        facets = pieces.part.facets_of(contact.markers)
        if contact.obstacle.partner:
            clamped |= pieces.touching(contact.markers + contact.obstacle.partner)
            continue
        owners.append(pieces.of_facet[facets])
        pushes.append(_pushes(pieces.part, contact, facets))
        margins.append(np.full(len(facets), np.sin(np.arctan(contact.friction)) + 1e-3))
    owner, push = np.concatenate(owners), np.concatenate(pushes)
    ways = pieces.total(owner, push) * np.where(held, 0.0, 1.0)
    ways /= np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-300)
    clamped[owner[np.einsum("ij,ij->i", push, ways[owner]) <= np.concatenate(margins)]] = True
    return clamped, ways


def _to_drop(pieces: _Pieces, filling: Filling, ends: list[StepEntry]) -> tuple[np.ndarray, float]:
    """Mark the pieces to drop, and return the largest share of a step's load that goes with them."""
    sides, holds = ends[0].sides, _holds(pieces, ends)
    held = holds.axes.copy()
    held[:, 0] |= filling.domain.plane == "axisymmetric"
    clamped, ways = _escapes(pieces, sides, held)
    loads = [_loads(pieces, filling, end) for end in ends]
    loaded = np.any([sizes > 0 for _, sizes in loads], axis=0)
    adrift = np.zeros(pieces.count, dtype=bool)
    for net, sizes in loads:
        pushed = np.linalg.norm(net * ~held, axis=1) > _BALANCED * sizes
        adrift |= pushed & ~clamped & (np.einsum("ij,ij->i", net, ways) >= 0)

    untouched = ~(holds.axes.any(axis=1) | clamped | ways.any(axis=1) | loaded)
    if untouched.all():
        return ~untouched, 0.0
    # A piece that can always give way is free of stress. In a mesh file it is a part of its own, and stays.
    debris = pieces.hanging | filling.has_void | filling.domain.drop_islands
    idle = debris & ~(held.all(axis=1) | holds.strained | clamped | loaded)
    stray = adrift | (pieces.hanging & loaded & ~(holds.axes.any(axis=1) | clamped | ways.any(axis=1)))
    dropped = untouched | idle | (debris & stray)
    # The solver judges the main piece, and those that carry all of an entry.
    dropped[np.argmax(pieces.cells * ~untouched)] = False
    entries = [entry.markers for entry in sides.supports] + [entry.markers for entry in sides.contacts]
    for touched in map(pieces.touching, entries):
        if dropped[touched].all():
            dropped[touched] = False

    lost = max((sizes[dropped].sum() / sizes.sum() for _, sizes in loads if sizes.any()), default=0.0)
    refused = dropped & loaded & (lost > 0.5 or ~pieces.hanging & (not filling.domain.drop_islands))
    if refused.any():
        remedy = "No path of cells that share facets leads from the loads to the supports."
        raise InputError(
            f"{_counted(refused.sum(), 'loaded piece')} of the mesh, as at {pieces.place(refused.argmax())}, cannot be "
            f"in balance, since nothing holds {'it' if refused.sum() == 1 else 'them'}. "
            + (remedy if lost > 0.5 else f'To drop {lost:.1%} of the load with them, set mesh.islands = "drop".')
        )
    return dropped, lost


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * int(count != 1)}"


def _dropped_text(pieces: _Pieces, dropped: np.ndarray, lost: float) -> str:
    islands, hanging = (dropped & ~pieces.hanging).sum(), (dropped & pieces.hanging).sum()
    kinds = [_counted(islands, "island")] * int(islands > 0)
    kinds += [f"{_counted(hanging, 'piece')} hanging by a node or an edge"] * int(hanging > 0)
    load = f" With them goes {100 * lost:.3g}% of the load." if lost else ""
    return (
        f"dropped {' and '.join(kinds)} that nothing holds: {pieces.cells[dropped].sum():,} of "
        f"{pieces.part.cell_count:,} cells, the largest at {pieces.place(np.argmax(pieces.cells * dropped))}.{load}"
    )


def _separated(part: Part, labels: np.ndarray, kept: np.ndarray) -> Part:
    """Return the cells that are `kept`, with nodes of its own for each piece."""
    count, outer = int(labels.max()) + 1, kept[part.owners]
    keys, cells = np.unique(part.cells[kept] * count + labels[kept, None], return_inverse=True)
    renumbered = np.cumsum(kept) - 1
    return replace(
        part,
        points=part.points[keys // count],
        cells=cells.reshape(-1, part.dimension + 1),
        cell_markers=part.cell_markers[kept],
        facets=np.searchsorted(keys, part.facets[outer] * count + labels[part.owners[outer], None]),
        facet_markers=part.facet_markers[outer],
        owners=renumbered[part.owners[outer]],
        joints=renumbered[part.joints[kept[part.joints[:, 0]]]],
    )


def _unjoined(part: Part, pairs: list[tuple[Markers, Markers]]) -> list[str]:
    """Warn of pieces that were meshed apart from each other, and that no contact joins."""
    chains = [part.owners[part.facets_of(own + other)] for own, other in pairs]
    links = np.concatenate([part.joints, *(np.column_stack([cells[:-1], cells[1:]]) for cells in chains)])
    count = _components(part.cell_count, links)[0]
    if count == 1:
        return []
    return [f"the mesh is in {count} pieces that share no node, so no force passes between them. {_GLUE}"]


def _slits(part: Part, pairs: list[tuple[Markers, Markers]]) -> list[str]:
    """Warn of two nodes at one point, unless that is where two boundaries are in contact."""
    nodes = np.unique(part.facets)
    low, high = part.bounds
    places = np.full(len(part.points), -1)
    places[nodes] = row_numbers(np.rint((part.points[nodes] - low) / (high - low).max() * 1e10).astype(np.int64))
    counts = np.bincount(places[nodes])
    counts[places[part.facets[part.facets_of(sum((own + other for own, other in pairs), ()))]]] = 1
    if counts.max() == 1:
        return []
    point = part.points[nodes[first_rows(places[nodes])[counts.argmax()]]]
    return [f"the mesh has two nodes at {point_text(point)}, so it is slit there. {_GLUE}"]
