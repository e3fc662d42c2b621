"""What a boundary can touch. A rigid shape says how far it is from a point, and in which direction."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
import ufl

from firecontact._problem.values import Expression, constant_value, scalar, vector
from firecontact._runtime.errors import InputError
from firecontact._runtime.types import UserValue

if TYPE_CHECKING:
    from firecontact._problem.sharp_features import SharpFeatures

Boundary = int | str | Sequence[int | str]

# For n points: the signed distances (n), positive outside the obstacle, and the unit vectors (n, d) in which they fall.
Distances = tuple[np.ndarray, np.ndarray]


class Obstacle(ABC):
    """Something that the elastic body cannot enter."""

    @abstractmethod
    def check(self, x: Expression) -> None:
        """Raise InputError unless the obstacle suits the mesh whose SpatialCoordinate is x."""


@dataclass(frozen=True)
class Gap(Obstacle):
    """A rigid obstacle that follows the boundary at a distance. Negative means an interference fit."""

    width: UserValue = 0.0

    def check(self, x: Expression) -> None:
        scalar(self.width, "gap", x)


@dataclass(frozen=True)
class Against(Obstacle):
    """The boundary of another elastic body, or another boundary of the same one.

    A `gap` replaces the clearance that the mesh shows. A field is read on the first side, and opposite a face on which
    it is all zero, on the second.
    """

    boundary: Boundary
    gap: UserValue = None

    def check(self, x: Expression) -> None:
        if self.gap is not None:
            scalar(self.gap, "gap", x)


class Shape(Obstacle):
    """A rigid obstacle with a place of its own. It defines `measure`, `level_set` or both."""

    def measure(self, points: np.ndarray) -> Distances | None:
        """Return the distances from points (n, d), or None to have them computed from the level set."""
        return None

    def sharp_features(self) -> "SharpFeatures | None":
        """Return the obstacle's tips and knife edges, if it knows them."""
        return None

    def level_set(self, x: Expression) -> Expression:
        """Return UFL in the position x that is positive outside the obstacle and negative inside."""
        raise InputError(f"the obstacle {type(self).__name__} takes numbers and Constants, but no other UFL")

    def check(self, x: Expression) -> None:
        self.level_set(x)


def _from_core(offsets: np.ndarray, radius: np.ndarray, inside: bool) -> Distances:
    """Return the distances from a round obstacle, given the vectors from its centre or axis to the points."""
    length = np.linalg.norm(offsets, axis=1)
    if inside:
        # From the very centre of a socket, every direction leads to its wall.
        offsets = np.where(length[:, None] > 0, offsets, np.eye(offsets.shape[1])[0])
    with np.errstate(invalid="ignore", divide="ignore"):
        outwards = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
    return (radius - length, outwards) if inside else (length - radius, -outwards)


def _radius(radius: UserValue, name: str, x: Expression) -> Expression:
    expression, value = scalar(radius, name, x), constant_value(radius)
    if value is not None and not value > 0:
        raise InputError(f"{name} must be positive, not {value:g}")
    return expression


def _unit(direction: UserValue, name: str, x: Expression) -> Expression:
    expression, value = vector(direction, len(x), name, x), constant_value(direction)
    if value is not None and not value.any():
        raise InputError(f"{name} must not be zero")
    return expression / ufl.sqrt(ufl.dot(expression, expression))


@dataclass(frozen=True)
class Plane(Shape):
    """A half-space. Its normal points towards the body."""

    point: UserValue
    normal: UserValue

    def measure(self, points: np.ndarray) -> Distances | None:
        point, normal = constant_value(self.point), constant_value(self.normal)
        if point is None or normal is None:
            return None
        normal = normal / np.linalg.norm(normal)
        return (points - point) @ normal, np.broadcast_to(-normal, points.shape)

    def level_set(self, x: Expression) -> Expression:
        normal = _unit(self.normal, "plane.normal", x)
        return ufl.dot(x - vector(self.point, len(x), "plane.point", x), normal)


@dataclass(frozen=True)
class Sphere(Shape):
    """A ball, or a disc in 2D. With `inside` the body lies in it, as in a socket."""

    center: UserValue
    radius: UserValue
    _: KW_ONLY
    inside: bool = False

    def measure(self, points: np.ndarray) -> Distances | None:
        center, radius = constant_value(self.center), constant_value(self.radius)
        return None if center is None or radius is None else _from_core(points - center, radius, self.inside)

    def level_set(self, x: Expression) -> Expression:
        radius = _radius(self.radius, "sphere.radius", x)
        offset = x - vector(self.center, len(x), "sphere.center", x)
        return (-1 if self.inside else 1) * (ufl.sqrt(ufl.dot(offset, offset)) - radius)


@dataclass(frozen=True)
class Cylinder(Shape):
    """An endless shaft in 3D, about the `axis` through `point`. With `inside` the body lies in it, as in a bore."""

    point: UserValue
    axis: UserValue
    radius: UserValue
    _: KW_ONLY
    inside: bool = False

    def measure(self, points: np.ndarray) -> Distances | None:
        point, axis, radius = map(constant_value, (self.point, self.axis, self.radius))
        if point is None or axis is None or radius is None:
            return None
        across = np.eye(3) - np.outer(axis, axis) / (axis @ axis)
        return _from_core((points - point) @ across, radius, self.inside)

    def level_set(self, x: Expression) -> Expression:
        if len(x) != 3:
            raise InputError("a Cylinder needs a 3D mesh. In 2D, a Sphere is a disc.")
        radius, axis = _radius(self.radius, "cylinder.radius", x), _unit(self.axis, "cylinder.axis", x)
        offset = x - vector(self.point, 3, "cylinder.point", x)
        offset -= ufl.dot(offset, axis) * axis
        return (-1 if self.inside else 1) * (ufl.sqrt(ufl.dot(offset, offset)) - radius)


@dataclass(frozen=True)
class SignedDistance(Shape):
    """Any obstacle, as a UFL expression or Function that is positive outside it and negative inside.

    The expression is divided by the length of its gradient, so a level set of any scale will do.
    """

    expression: UserValue

    def level_set(self, x: Expression) -> Expression:
        expression = scalar(self.expression, "the signed distance", x)
        if not ufl.domain.extract_domains(expression):
            raise InputError("the signed distance must depend on the position. For a uniform distance, use Gap.")
        return expression
