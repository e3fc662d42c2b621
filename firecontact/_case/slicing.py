"""Splits simplices along a plane, so that each part lies on one side of it."""

from itertools import combinations
from math import factorial

import numpy as np

from firecontact._readers.simplices import find_rows, first_rows, row_numbers


def crossing_edges(simplices: np.ndarray, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Return the edges (e, 2) whose ends have `heights` of opposite sign above a plane, the longest first."""
    of_corners = heights[simplices]
    crossed = simplices[(of_corners.min(axis=1) < 0) & (of_corners.max(axis=1) > 0)]
    edges = np.sort(crossed[:, list(combinations(range(simplices.shape[1]), 2))], axis=2).reshape(-1, 2)
    edges = edges[np.sign(heights[edges]).prod(axis=1) < 0]
    edges = edges[first_rows(row_numbers(edges))]
    return edges[np.argsort(-np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1), kind="stable")]


def split(simplices: np.ndarray, edges: np.ndarray, first_new: int) -> tuple[np.ndarray, np.ndarray]:
    """Split simplices at the `edges` (e, 2), of which number k gets the new vertex `first_new` + k.

    Return the parts, which keep their sense of rotation, and the row that each comes from. Every simplex takes its
    edges in the given order, so neighbours and their facets are split alike.
    """
    ends = np.array(list(combinations(range(simplices.shape[1]), 2)))
    is_near = np.isin(simplices, edges).sum(axis=1) >= 2
    done, done_parents = [simplices[~is_near]], [np.flatnonzero(~is_near)]
    rows, parents = simplices[is_near], np.flatnonzero(is_near)
    while len(rows):
        number = find_rows(rows[:, ends].reshape(-1, 2), edges).reshape(len(rows), -1)
        number[number < 0] = len(edges)
        is_whole = number.min(axis=1) == len(edges)
        done.append(rows[is_whole])
        done_parents.append(parents[is_whole])
        number, halves = number[~is_whole], np.stack([rows[~is_whole]] * 2)
        for half, corner in zip(halves, ends[number.argmin(axis=1)].T, strict=True):
            half[np.arange(len(half)), corner] = first_new + number.min(axis=1)
        rows, parents = np.concatenate(halves), np.tile(parents[~is_whole], 2)
    return np.concatenate(done), np.concatenate(done_parents)


def sizes(corners: np.ndarray) -> np.ndarray:
    """Return the length, area or volume of simplices with the corners (n, k, d)."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        return abs(np.linalg.det(edges)) / factorial(edges.shape[1])
    return np.linalg.norm(edges[:, 0] if edges.shape[1] == 1 else np.cross(edges[:, 0], edges[:, 1]) / 2, axis=1)


def clipped(corners: np.ndarray, box: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of the parts of simplices (n, k, d) that lie in a box (2, d), and the simplex of each.

    A corner within `near` (d) of a face of the box lies on it.
    """
    parents = np.arange(len(corners))
    for end, axis in np.ndindex(box.shape):
        points, rows = corners.reshape(-1, box.shape[1]), np.arange(corners[..., 0].size).reshape(corners.shape[:2])
        depths = (points[:, axis] - box[end, axis]) * (-1 if end else 1)
        depths[abs(depths) <= near[axis]] = 0
        edges = crossing_edges(rows, points, depths)
        share = depths[edges[:, :1]] / (depths[edges[:, :1]] - depths[edges[:, 1:]])
        rows, part_of = split(rows, edges, len(points))
        points = np.vstack([points, (1 - share) * points[edges[:, 0]] + share * points[edges[:, 1]]])
        is_inside = (np.append(depths, np.zeros(len(edges)))[rows] >= 0).all(axis=1)
        corners, parents = points[rows[is_inside]], parents[part_of[is_inside]]
    return corners, parents
