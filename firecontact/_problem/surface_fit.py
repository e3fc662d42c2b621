"""Fits a circle (2D) or a quadric (3D) through a point of a surface and near its neighbours, for many points at once.

In local axes p = (z, x, y), with z along the normal, a fit is z = (slopes)·(x, y) + pᵀQp.
"""

from dataclasses import dataclass, fields

import numpy as np

from firecontact._problem.geometry import local_axes, unit


def _forms(*entries: tuple[int, int]) -> np.ndarray:
    """Return symmetric matrices of length 1 with the given entries, so that no direction is preferred."""
    forms = np.zeros((len(entries), 3, 3))
    for form, (i, j) in zip(forms, entries, strict=True):
        form[i, j] = form[j, i] = 1 if i == j else np.sqrt(0.5)
    return forms


_CIRCLE = np.eye(2)[None]
_ANY_QUADRIC = _forms((1, 1), (1, 2), (2, 2), (0, 0), (0, 1), (0, 2))
# A cylinder or a cone that is straight along y, and the twist that says by how much y is off.
_RULED = np.concatenate([np.diag([1.0, 1.0, 0.0])[None], _forms((1, 2), (0, 2))])


@dataclass(frozen=True)
class Fits:
    """For n fits: the `quadratic` term Q (n, d, d), and the `gradients` (n, k, d) at their k points.

    `misfit` is the angle by which a fit misses its points, and `spare` the number of points beyond its unknowns.
    """

    quadratic: np.ndarray
    gradients: np.ndarray
    misfit: np.ndarray
    spare: np.ndarray


class Neighbourhoods:
    """The `offsets` (n, k, d) from n points to their neighbours. Zeros start and fill up each row."""

    def __init__(self, offsets: np.ndarray) -> None:
        self._offsets = offsets / np.linalg.norm(offsets, axis=2).max(axis=1)[:, None, None]
        distances = np.linalg.norm(self._offsets, axis=2)
        self._weights = np.divide(1, distances, out=np.zeros(distances.shape), where=distances > 0)

    def fit(self, normals: np.ndarray, turns: np.ndarray) -> Fits:
        """Start from rough `normals` (n, d), which change by `turns` (n, k, d) towards the neighbours."""
        if normals.shape[1] == 2:
            return self._solve(local_axes(normals), _CIRCLE)
        (ruled, axes), general = self._ruled(normals, turns), self._general(normals)
        # Two rows of points cannot tell a cylinder from a barrel. Then the straight one is meant.
        is_ruled = (ruled.misfit <= general.misfit) | (general.spare < 2) | self._in_two_rows(axes)
        pairs = ((getattr(ruled, column.name), getattr(general, column.name)) for column in fields(Fits))
        return Fits(*(np.where(is_ruled, first.T, second.T).T for first, second in pairs))

    def _columns(self, local: np.ndarray, forms: np.ndarray) -> np.ndarray:
        squares = (local[..., :, None] * local[..., None, :]).reshape(*local.shape[:2], -1)
        return (
            np.concatenate([local[..., 1:], squares @ forms.reshape(len(forms), -1).T], axis=2)
            * self._weights[..., None]
        )

    def _solve(self, axes: np.ndarray, forms: np.ndarray, default: np.ndarray | None = None) -> Fits:
        """Fit a combination of the forms. What the points leave open comes from the `default` Q, or is zero."""
        local, slopes = self._offsets @ axes.swapaxes(1, 2), axes.shape[1] - 1
        columns, heights = self._columns(local, forms), local[..., 0] * self._weights
        gram, right = columns.swapaxes(1, 2) @ columns, np.einsum("fpk,fp->fk", columns, heights)
        ridge = np.append(np.full(slopes, 1e-15), np.full(len(forms), 1e-13 if default is None else 1e-9))
        if default is not None:
            right[:, slopes:] += ridge[slopes:] * np.einsum("fij,kij->fk", default, forms)
        solved = np.linalg.solve(gram + np.diag(ridge), right[..., None])[..., 0]
        quadratic = np.einsum("fk,kij->fij", solved[:, slopes:], forms)
        linear = np.column_stack([np.ones(len(local)), -solved[:, :slopes]])
        spare = np.count_nonzero(self._weights, axis=1) - len(ridge)
        residual = np.linalg.norm(np.einsum("fpk,fk->fp", columns, solved) - heights, axis=1)
        # A fit without spare points proves nothing, unless it is flat.
        misfit = residual / np.sqrt(np.maximum(spare, 1)) + 0.01 * (spare < 1) * abs(quadratic).max(axis=(1, 2))
        return Fits(quadratic, (linear[:, None] - 2 * local @ quadratic) @ axes, misfit, spare)

    def _general(self, normals: np.ndarray) -> Fits:
        """Fit any quadric. Each pass turns the axes to the fitted normal, and defaults to the nearest cylinder."""
        default = np.zeros((len(normals), 3, 3))
        for done in range(3):
            fits = self._solve(local_axes(normals), _ANY_QUADRIC, default)
            curvatures, directions = np.linalg.eigh(fits.quadratic[:, 1:, 1:])
            strongest = (np.arange(len(normals)), abs(curvatures).argmax(axis=1))
            around, default = directions.swapaxes(1, 2)[strongest], np.zeros(default.shape)
            default[:, 0, 0], default[:, 1:, 1:] = 1, around[:, :, None] * around[:, None, :]
            default *= curvatures[strongest][:, None, None]
            normals = unit(fits.gradients[:, 0]) if done else normals
        return fits

    def _ruled(self, normals: np.ndarray, turns: np.ndarray) -> tuple[Fits, np.ndarray]:
        """Fit a cylinder or a cone, with x along the direction in which the normals turn. Return its axes too."""
        tangents = local_axes(normals)[:, 1:]
        turning = turns @ tangents.swapaxes(1, 2)
        around = np.einsum("fa,fai->fi", np.linalg.eigh(turning.swapaxes(1, 2) @ turning)[1][..., 1], tangents)
        for _ in range(4):
            straight = unit(np.cross(normals, around))
            axes = np.stack([normals, np.cross(straight, normals), straight], axis=1)
            fits = self._solve(axes, _RULED)
            bend, twist = fits.quadratic[:, 1, 1], fits.quadratic[:, 1, 2]
            skew = np.divide(twist, bend, out=np.zeros(len(bend)), where=abs(bend) > 3 * abs(twist))
            normals, around = unit(fits.gradients[:, 0]), axes[:, 1] + skew[:, None] * straight
        return fits, axes

    def _in_two_rows(self, axes: np.ndarray) -> np.ndarray:
        """Say where y² can hardly be told from the other terms at the points."""
        columns = self._columns(self._offsets @ axes.swapaxes(1, 2), np.concatenate([_RULED, _forms((2, 2))]))
        columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-6)
        gram = columns.swapaxes(1, 2) @ columns + 1e-12 * np.eye(columns.shape[2])
        return np.linalg.inv(gram)[:, -1, -1] > 1e3
