"""A quadratic field on each cell, as the coefficients of the products λᵢλⱼ (i ≤ j) of barycentric coordinates."""

import numpy as np


def _products(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the products (cells, m, n) at `points` (cells, m, d) of the cells with `corners` (cells, d + 1, d)."""
    others = (points - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
    barycentric = np.concatenate([1 - others.sum(axis=2, keepdims=True), others], axis=2)
    first, second = np.triu_indices(corners.shape[1])
    return barycentric[..., first] * barycentric[..., second]


def fit(corners: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the coefficients (cells, n, d) of the field with `values` at `nodes`, both (cells, n, d)."""
    return np.linalg.solve(_products(corners, nodes), values)


def evaluate(corners: np.ndarray, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the field at `points` (cells, m, d), in that shape."""
    return _products(corners, points) @ coefficients
