"""The facets that give a part its shape: the outer ones, and those between two regions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firecontact._case.sets import Skin, area_vectors


@dataclass(frozen=True, eq=False)
class Skeleton:
    """f `facets` as rows of indices into `points`, with their unit `normal` (f, d).

    `sheet` (f) is 0 on the outer ones, and numbers each pair of regions. A normal points outwards, or to the region
    with the higher marker.
    """

    points: np.ndarray
    facets: np.ndarray
    normal: np.ndarray
    sheet: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, cells: np.ndarray, markers: np.ndarray, skin: Skin) -> "Skeleton":
        """Return that of some cells, which have region `markers` and a `skin`."""
        joints = skin.joints[markers[skin.joints[:, 0]] != markers[skin.joints[:, 1]]]
        joints = np.take_along_axis(joints, np.argsort(markers[joints], axis=1), axis=1)
        lower, higher = cells[joints[:, 0]], cells[joints[:, 1]]
        between = lower[(lower[:, :, None] == higher[:, None]).any(axis=2)].reshape(-1, points.shape[1])
        facets, owners = np.vstack([skin.facets, between]), np.append(skin.owners, joints[:, 0])
        vectors = area_vectors(points[facets], points[cells[owners]].mean(axis=1))
        pair = np.unique(markers[joints], axis=0, return_inverse=True)[1].ravel()
        sheet = np.append(np.zeros(len(skin.facets), dtype=int), 1 + pair)
        return cls(points, facets, vectors / np.linalg.norm(vectors, axis=1, keepdims=True), sheet)

    @cached_property
    def corners(self) -> np.ndarray:
        """The coordinates (f, d, d) of the facets' vertices."""
        return self.points[self.facets]

    def vertices_apart(self, labels: np.ndarray) -> np.ndarray:
        """Return vertex numbers (f, d) that only facets with the same of the `labels` (f) have in common."""
        return labels[:, None].astype(np.int64) * len(self.points) + self.facets
