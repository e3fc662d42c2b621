"""Rigid obstacles. Each says how far it is from a point, and in which direction."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

import ufl

from firecontact._errors import InputError
from firecontact._problem.values import scalar, vector


class Obstacle(ABC):
    """A rigid body that the elastic one cannot enter."""

    @abstractmethod
    def distance(self, x: Any) -> Any:
        """Return the signed distance from the point x as UFL: positive outside, negative inside."""

    def direction(self, x: Any) -> Any | None:
        """Return a vector from x towards the obstacle as UFL, or None for the body's outward normal."""
        return -ufl.grad(self.distance(x))


@dataclass(frozen=True)
class Gap(Obstacle):
    """An obstacle that follows the boundary at a distance. Negative means an interference fit."""

    width: Any = 0.0

    def distance(self, x: Any) -> Any:
        return scalar(self.width, "gap")

    def direction(self, x: Any) -> None:
        return None


@dataclass(frozen=True)
class Plane(Obstacle):
    """A half-space. Its normal points towards the body."""

    point: Any
    normal: Any

    def distance(self, x: Any) -> Any:
        normal = vector(self.normal, len(x), "plane.normal")
        if not isinstance(self.normal, ufl.core.expr.Expr) and all(isinstance(n, Real) and not n for n in self.normal):
            raise InputError("plane.normal must not be zero")
        return ufl.dot(x - vector(self.point, len(x), "plane.point"), normal) / ufl.sqrt(ufl.dot(normal, normal))


@dataclass(frozen=True)
class Sphere(Obstacle):
    """A ball, or a disc in 2D."""

    center: Any
    radius: Any

    def distance(self, x: Any) -> Any:
        if isinstance(self.radius, Real) and self.radius <= 0:
            raise InputError(f"sphere.radius must be positive, not {self.radius}")
        offset = x - vector(self.center, len(x), "sphere.center")
        return ufl.sqrt(ufl.dot(offset, offset)) - scalar(self.radius, "sphere.radius")


@dataclass(frozen=True)
class SignedDistance(Obstacle):
    """Any obstacle, as a UFL expression or Function that is positive outside it and negative inside.

    The expression is divided by the length of its gradient, so a level set of any scale will do.
    """

    expression: Any

    def distance(self, x: Any) -> Any:
        slope = self.direction(x)
        return self.expression / ufl.sqrt(ufl.dot(slope, slope))

    def direction(self, x: Any) -> Any:
        if not ufl.domain.extract_domains(scalar(self.expression, "the signed distance")):
            raise InputError("the signed distance must depend on the position. For a uniform distance, use Gap.")
        return -ufl.grad(self.expression)
