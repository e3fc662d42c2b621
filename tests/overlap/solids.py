"""Closed surfaces of simple solids as plain arrays, and their overlap when each is displaced."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from firecontact._overlap.measure import Assembly


@dataclass
class Solid:
    vertices: np.ndarray
    facets: np.ndarray

    @property
    def centroids(self):
        return self.vertices[self.facets].mean(axis=1)

    @property
    def normals(self):
        edges = np.diff(self.vertices[self.facets], axis=1)
        across = edges[:, 0, ::-1] * [1, -1] if edges.shape[2] == 2 else np.cross(edges[:, 0], edges[:, 1])
        return across / np.linalg.norm(across, axis=1, keepdims=True)


def polygon(corners, pieces=1):
    """The corners run anticlockwise, and each side is cut into equal pieces."""
    ends = np.array([*corners, corners[0]], dtype=float)
    vertices = np.vstack([np.linspace(a, b, pieces, endpoint=False) for a, b in pairwise(ends)])
    first = np.arange(len(vertices))
    return Solid(vertices, np.column_stack([first, np.roll(first, -1)]))


def rectangle(left, bottom, right, top, pieces=1):
    return polygon([(left, bottom), (right, bottom), (right, top), (left, top)], pieces)


def arc(radius, count):
    angle = np.linspace(0, np.pi / 2, count + 1)
    return radius * np.column_stack([np.cos(angle), np.sin(angle)])


def circle(radius, count):
    angle = 2 * np.pi * np.arange(count) / count
    return polygon(radius * np.column_stack([np.cos(angle), np.sin(angle)]))


def annulus(inner, outer, count):
    hole, rim = circle(inner, count), circle(outer, count)
    return Solid(np.vstack([hole.vertices, rim.vertices]), np.vstack([hole.facets[:, ::-1], rim.facets + count]))


def prism(section, back=0.0, front=1.0, layers=1):
    """Extrude a section along z. Its ends are fans around its mean, so it must be convex."""
    count, heights = len(section.vertices), np.linspace(back, front, layers + 1)
    rings = [np.column_stack([section.vertices, np.full(count, z)]) for z in heights]
    vertices = np.vstack([*rings, rings[0].mean(axis=0), rings[-1].mean(axis=0)])
    a, b = (section.facets + count * np.arange(layers)[:, None, None]).reshape(-1, 2).T
    centre = np.full((count, 1), len(vertices) - 2)
    walls = [np.column_stack([a, b, b + count]), np.column_stack([a, b + count, a + count])]
    ends = [np.hstack([section.facets[:, ::-1], centre]), np.hstack([section.facets + count * layers, centre + 1])]
    return Solid(vertices, np.vstack(walls + ends))


def in_dimension(d, *sections):
    return [section if d == 2 else prism(section, layers=2 + n) for n, section in enumerate(sections)]


def up(solid):
    return solid.normals[:, 1] > 1e-3


def down(solid):
    return solid.normals[:, 1] < -1e-3


def everywhere(solid):
    return np.ones(len(solid.facets), dtype=bool)


def shift(x=0.0, y=0.0):
    return lambda points: np.broadcast_to([x, y, 0.0][: points.shape[1]], points.shape)


def turn(degrees):
    """The linearized rotation about the z axis."""
    return lambda points: np.radians(degrees) * np.column_stack([-points[:, 1], points[:, 0], 0 * points[:, 2:]])


def overlaps(solids, motions, sides=None, exempt=False, frame=None, curved_nodes=None):
    """`sides` are two dictionaries from the number of a solid to a function that picks its facets.

    `frame` is a matrix and a vector, which map the whole model to another place.
    """
    offsets = np.cumsum([0, *(len(solid.vertices) for solid in solids)])
    vertices = np.vstack([solid.vertices for solid in solids])
    facets = np.vstack([solid.facets + offset for solid, offset in zip(solids, offsets, strict=False)])
    body = np.repeat(np.arange(len(solids)), [len(solid.facets) for solid in solids])
    displacement = np.vstack([motion(solid.vertices) for solid, motion in zip(solids, motions, strict=True)])
    if frame is not None:
        vertices, displacement = vertices @ frame[0].T + frame[1], displacement @ frame[0].T
    masks = tuple(
        np.concatenate([side[n](solid) if n in side else ~everywhere(solid) for n, solid in enumerate(solids)])
        for side in sides or ()
    )
    contacts = {0: masks} if masks and not exempt else {}
    return Assembly(vertices, facets, body, contacts, [masks] * exempt, curved_nodes).overlaps(displacement)


def depth(solids, motions, sides, **options):
    """Return the depth of the entry, which must be the same with either side first."""
    found, swapped = (overlaps(solids, motions, order, **options)[0] for order in (sides, sides[::-1]))
    assert found.entry == 0 and found.depth == swapped.depth
    return found.depth
