"""Finds the cells of each region and the outer facets of each boundary: sets of the file, sides, and boxes."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from firecontact._case.box import BOX, NO_REGIONS, SIDES
from firecontact._case.groups import Catalogue, Groups, Key, read_key
from firecontact._readers.elements import NamedSet, point_text
from firecontact._readers.simplex_mesh import GMSH, SimplexMesh
from firecontact._readers.simplices import find_rows, first_rows, row_numbers
from firecontact._runtime.errors import InputError

VOID = "void"
_ENTITIES = ("Point", "Curve", "Surface", "Volume")
_MEMBERS = ("points", "edges", "faces", "solid cells")
# Files hold coordinates to about seven digits, so this share of the mesh's size does not count as a distance.
_NEAR = 1e-6


@dataclass(frozen=True, eq=False)
class Skin:
    """The outer `facets` of some cells, with rising vertices, and the index of the cell that `owns` each.

    `joints` has a row of two cells for each inner facet.
    """

    facets: np.ndarray
    owners: np.ndarray
    joints: np.ndarray


def _faces(cells: np.ndarray) -> np.ndarray:
    width = cells.shape[1]
    return np.sort(cells, axis=1)[:, list(combinations(range(width), width - 1))].reshape(-1, width - 1)


def find_skin(points: np.ndarray, cells: np.ndarray) -> Skin:
    """Sort the facets of all cells into outer and inner ones."""
    faces = _faces(cells)
    numbers = row_numbers(faces)
    counts, first = np.bincount(numbers), first_rows(numbers)
    if counts.max() > 2:
        place = point_text(points[faces[first[counts.argmax()]]].mean(axis=0))
        raise InputError(f"cells overlap: {counts.max()} of them share the facet at {place}")
    outer, second = first[counts == 1], np.flatnonzero(first[numbers] != np.arange(len(faces)))
    joints = np.column_stack([first[numbers[second]], second]) // cells.shape[1]
    return Skin(faces[outer], outer // cells.shape[1], joints.astype(np.int32))


def region_catalogue(mesh: SimplexMesh) -> Catalogue:
    """Return the sets of cells."""
    advice = {BOX: NO_REGIONS, GMSH: _gmsh_advice(mesh.dimension)}.get(mesh.format, "Use `box` or `phase` instead.")
    catalogue = Catalogue(len(mesh.cells), Groups("region", {}, advice="" if mesh.cell_sets else advice))
    for group in mesh.cell_sets:
        if len(group.members):
            catalogue.add(group, "always" if mesh.format == GMSH else "if free")
        else:
            catalogue.refuse(group, _empty(mesh))
    _refuse_others(catalogue, mesh, "region", mesh.dimension)
    for group in mesh.node_sets:
        catalogue.refuse(group, "is a set of nodes, and a region must be a set of cells")
    return catalogue


def nearness(bounds: np.ndarray) -> np.ndarray:
    """Return the distance (d) along each axis within which two places of a mesh with these bounds are the same."""
    size = bounds[1] - bounds[0]
    return np.minimum(_NEAR * max(size.max(), np.abs(bounds).max() / 4), 1e-3 * size)


def faces_alike(normals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Mark the unit normals (f, d) that differ from one of some others by no more than a blunt kink."""
    from firecontact._problem.creases import CREASE_COSINE  # It loads SciPy, which most cases are read without.
    from firecontact._problem.geometry import PointSearch

    if not len(others):
        return np.zeros(len(normals), dtype=bool)
    return PointSearch(np.unique(others.round(3), axis=0)).nearest(normals)[0] ** 2 < 2 - 2 * CREASE_COSINE


def area_vectors(corners: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return the normals of facets with the corners (f, d, d), times their size, away from points `inside` (f, d)."""
    edges = corners[:, 1:] - corners[:, :1]
    vectors = np.cross(edges[:, 0], edges[:, 1]) / 2 if corners.shape[2] == 3 else edges[:, 0, ::-1] * (1, -1)
    return vectors * np.sign(np.einsum("ij,ij->i", vectors, corners[:, 0] - inside))[:, None]


def boundary_catalogue(
    mesh: SimplexMesh, solid: np.ndarray, skin: Skin, used: list[Any], facing: Mapping[Key, np.ndarray] | None = None
) -> Catalogue:
    """Return the sets of outer facets of the cells that are `solid`, with the boxes among the `used` values.

    A box that is in `facing` takes only the facets that face like one of those normals.
    """
    advice = _gmsh_advice(mesh.dimension - 1) if mesh.format == GMSH and not mesh.facet_sets else ""
    template = Groups("side" if mesh.format == BOX else "boundary", {}, advice=advice, dimension=mesh.dimension)
    catalogue = Catalogue(len(skin.facets), template)
    _add_facet_sets(catalogue, mesh, solid, skin)
    _add_node_sets(catalogue, mesh, skin)

    corners, bounds, near = mesh.points[skin.facets], mesh.bounds, nearness(mesh.bounds)
    for index, side in enumerate(SIDES[: 2 * mesh.dimension]):
        axis, end = divmod(index, 2)
        members = np.flatnonzero((np.abs(corners[..., axis] - bounds[end, axis]) <= near[axis]).all(axis=1))
        group = NamedSet(side, index + 1 if mesh.format == BOX else None, members)
        if catalogue.has(side):
            continue
        if len(members):
            catalogue.add(group, "always" if mesh.format == BOX else "if used")
        else:
            cause = "the body is not flat there" if solid.all() else "the cells there are void, or only touch it"
            catalogue.refuse(
                group,
                f"has no facet at {side[0]} = {bounds[end, axis]:g}, since {cause}. "
                "Select facets with { box = [[low corner], [high corner]] }.",
            )
    if not solid.all() and not catalogue.has(VOID):
        exposed = np.flatnonzero(find_rows(skin.facets, _faces_near(skin.facets, mesh.cells[~solid])) >= 0)
        if len(exposed):
            catalogue.add(NamedSet(VOID, None, exposed), "if used")
    allowed = {}
    for box, normals in (facing or {}).items():
        vectors = area_vectors(corners, mesh.points[mesh.cells[solid][skin.owners]].mean(axis=1))
        allowed[box] = faces_alike(vectors / np.linalg.norm(vectors, axis=1, keepdims=True), normals)
    _add_boxes(catalogue, corners.mean(axis=1), near, used, allowed)
    _refuse_others(catalogue, mesh, "boundary", mesh.dimension - 1)
    return catalogue


def _add_facet_sets(catalogue: Catalogue, mesh: SimplexMesh, solid: np.ndarray, skin: Skin) -> None:
    rows = np.concatenate([skin.facets[:0], *(group.members for group in mesh.facet_sets)])
    outer = find_rows(rows, skin.facets)
    inside, stray = np.zeros((2, len(rows)), dtype=bool)
    if (others := outer < 0).any():
        inside[others] = find_rows(rows[others], _faces_near(rows[others], mesh.cells[solid])) >= 0
        stray[others] = find_rows(rows[others], _faces_near(rows[others], mesh.cells)) < 0
    ends = np.cumsum([0, *(len(group.members) for group in mesh.facet_sets)])
    for group, own in zip(mesh.facet_sets, map(slice, ends[:-1], ends[1:]), strict=True):
        members = np.unique(outer[own][outer[own] >= 0])
        if inside[own].any() and not (group.outer_only and len(members)):
            catalogue.refuse(
                group,
                f"lies {'wholly' if inside[own].all() else 'partly'} inside the body. "
                "Supports, tractions and contact apply on its outer boundary only.",
            )
        elif stray[own].any():
            hint = (
                f" Every part of the body must be in a Physical {_ENTITIES[mesh.dimension]}, or Gmsh does not save it."
            )
            catalogue.refuse(group, "has elements that border no cell." + (hint if mesh.format == GMSH else ""))
        elif not len(members):
            catalogue.refuse(group, "borders only void cells" if len(group.members) else _empty(mesh))
        else:
            catalogue.add(replace(group, members=members), "always" if mesh.format == GMSH else "if free")


def _faces_near(facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the faces of those cells that have enough of the facets' vertices to hold one."""
    return _faces(cells[np.isin(cells, facets).sum(axis=1) >= facets.shape[1]])


def _add_node_sets(catalogue: Catalogue, mesh: SimplexMesh, skin: Skin) -> None:
    if not mesh.node_sets:
        return
    for group, members in zip(mesh.node_sets, facets_of_node_sets(mesh, skin.facets), strict=True):
        name = None if group.name is None or catalogue.has(group.name) else group.name
        group = replace(group, name=name, number=None if catalogue.has(group.number or 0) else group.number)
        if not len(members):
            catalogue.refuse(
                group, "is a set of nodes that holds no whole outer facet. A point or an edge cannot carry a force."
            )
        elif group.name is not None or group.number is not None:
            catalogue.add(replace(group, members=members))


def facets_of_node_sets(mesh: SimplexMesh, facets: np.ndarray) -> Iterator[np.ndarray]:
    """For each set of nodes, yield those of some facets whose face of the file's element has all of its nodes in it."""
    corners = face_corners(mesh, facets)
    middles = edge_middles(mesh, corners)
    for group in mesh.node_sets:
        if len(group.members) < mesh.dimension:
            yield np.empty(0, dtype=np.int64)
            continue
        held = np.zeros(len(mesh.points) + 1, dtype=bool)
        held[group.members] = True
        whole = held[corners].all(axis=1)
        if held[middles].any():
            whole &= (held[middles] | (middles < 0)).all(axis=1)
        yield np.flatnonzero(whole)


def face_corners(mesh: SimplexMesh, facets: np.ndarray) -> np.ndarray:
    """Return the corners, going round, of the face that each facet was cut from. A triangle has its last one twice."""
    if mesh.dimension == 2:
        return facets
    corners = facets[:, [0, 1, 2, 2]]
    quads = mesh.quads[np.isin(mesh.quads, facets).all(axis=1)]
    found = find_rows(facets, quads[:, list(combinations(range(4), 3))].reshape(-1, 3))
    corners[found >= 0] = quads[found[found >= 0] // 4]
    return corners


def edge_middles(mesh: SimplexMesh, corners: np.ndarray) -> np.ndarray:
    """Return the mid-edge node, or -1, of the edge from each corner of some faces to the next."""
    table = mesh.middles[np.isin(mesh.middles[:, :2], corners).all(axis=1)]
    found = find_rows(np.dstack([corners, np.roll(corners, -1, axis=1)]).reshape(-1, 2), table[:, :2])
    return np.append(table[:, 2], -1)[found].reshape(corners.shape)


def _add_boxes(
    catalogue: Catalogue, centroids: np.ndarray, near: np.ndarray, used: list[Any], allowed: Mapping[Key, np.ndarray]
) -> None:
    for value in used:
        with suppress(InputError):
            box = read_key(value, centroids.shape[1])
            if isinstance(box, tuple) and not catalogue.has(box):
                inside = ((box[0] - near <= centroids) & (centroids <= box[1] + near)).all(axis=1)
                inside &= allowed.get(box, True)
                group = NamedSet(None, None, np.flatnonzero(inside))
                if inside.any():
                    catalogue.add(group, "if used", box)
                else:
                    nearest = centroids[np.abs(centroids - np.clip(centroids, *box)).sum(axis=1).argmin()]
                    fault = f"holds the centroid of no outer facet. The nearest is at {point_text(nearest)}."
                    catalogue.refuse(group, fault, box)


def _refuse_others(catalogue: Catalogue, mesh: SimplexMesh, kind: str, dimension: int) -> None:
    """Say why the sets of other dimensions will not do."""
    others = [(mesh.dimension, group) for group in mesh.cell_sets]
    others += [(mesh.dimension - 1, group) for group in mesh.facet_sets]
    for other, group in others + mesh.other_sets:
        if other != dimension and mesh.format == GMSH:
            fault = (
                f"is a Physical {_ENTITIES[other]}, and a {kind} of this mesh must be a Physical {_ENTITIES[dimension]}"
            )
            catalogue.refuse(group, fault)
        elif other != dimension:
            members = ("points", "edges", "cells") if mesh.dimension == 2 else _MEMBERS
            catalogue.refuse(group, f"is a set of {members[other]}, and a {kind} must be one of {members[dimension]}")


def _gmsh_advice(dimension: int) -> str:
    needed = f"Physical {_ENTITIES[dimension]}"
    return f'It has no {needed} to use. Add one in Gmsh: {needed}("name") = {{…}};'


def _empty(mesh: SimplexMesh) -> str:
    hint = " In version 2.2, Mesh.SaveAll drops all groups: switch it off, or save as version 4.1."
    return "has no elements." + (hint if mesh.format == GMSH else "")
