"""Turns triangles into pixels, with no loop over either."""

from dataclasses import dataclass

import numpy as np

# Keeps pixel centres off the edges of regular meshes, where rounding would choose the cell.
_CENTRE = np.array([0.5 + 1e-4 * np.sqrt(2), 0.5 + 1e-4 * np.sqrt(3)])


@dataclass(frozen=True, eq=False)
class Camera:
    """A parallel projection.

    The rows of `axes` point right, up and, in 3D, at the viewer. `window` holds the low and the high corner of the
    picture along the first two, and `size` counts its pixels along them.
    """

    axes: np.ndarray
    window: np.ndarray
    size: tuple[int, int]

    @classmethod
    def framing(cls, axes: np.ndarray, points: np.ndarray, pixels: int) -> "Camera":
        """Return a camera that just shows `points` in about `pixels` pixels. They are square up to a ratio of 20."""
        seen = points @ axes[:2].T
        window = np.array([seen.min(axis=0), seen.max(axis=0)])
        width, height = window[1] - window[0]
        ratio = np.clip(width / height, 1 / 20, 20)
        return cls(axes, window, (round(np.sqrt(pixels * ratio)), round(np.sqrt(pixels / ratio))))

    def cover(self, points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each pixel centre inside a triangle: its flat index, the triangle, and its barycentric coordinates."""
        low, high = self.window
        x, y = ((points @ self.axes[:2].T - low) / (high - low) * self.size - _CENTRE).T
        x0, x1, x2 = x[triangles.T]
        y0, y1, y2 = y[triangles.T]
        area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
        bottom, top = np.minimum(np.minimum(y0, y1), y2), np.maximum(np.maximum(y0, y1), y2)
        triangle, row = _integers(bottom, np.where(np.abs(area) > 1e-9, top, -1), self.size[1])
        # Along a row, each barycentric coordinate is start + slope · column, and must not be negative.
        xs, ys = x[triangles[triangle].T], y[triangles[triangle].T] - row
        after, before = [1, 2, 0], [2, 0, 1]
        slope = (ys[after] - ys[before]) / area[triangle]
        start = (xs[after] * ys[before] - xs[before] * ys[after]) / area[triangle]
        root = -start / np.where(slope == 0, 1, slope)
        left, right = np.where(slope > 0, root, -np.inf).max(axis=0), np.where(slope < 0, root, np.inf).min(axis=0)
        span, column = _integers(left - 1e-7, right + 1e-7, self.size[0])
        return row[span] * self.size[0] + column, triangle[span], (start[:, span] + slope[:, span] * column).T

    def nearest(self, pixels: np.ndarray, height: np.ndarray) -> np.ndarray:
        """Mark the samples that no other one on the same pixel hides."""
        highest = np.full(self.size[0] * self.size[1], -np.inf)
        np.fmax.at(highest, pixels, height)
        return ~(height < highest[pixels])

    def image(self, pixels: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return rows of pixels, the lowest first. Those with no finite value are NaN."""
        flat = np.full(self.size[0] * self.size[1], np.nan)
        flat[pixels] = np.where(np.isfinite(values), values, np.nan)
        return flat.reshape(self.size[::-1])


def _integers(low: np.ndarray, high: np.ndarray, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """Return every integer of range(limit) in each interval, after the index of that interval."""
    first = np.ceil(np.clip(low, 0, limit)).astype(np.intp)
    counts = np.maximum(np.floor(np.clip(high, -1, limit - 1)).astype(np.intp) - first + 1, 0)
    interval = np.repeat(np.arange(len(counts)), counts)
    return interval, np.arange(len(interval)) + (first - np.cumsum(counts) + counts)[interval]
