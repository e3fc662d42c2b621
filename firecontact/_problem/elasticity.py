"""Isotropic linear elasticity, as UFL."""

from dataclasses import dataclass
from typing import Any

import ufl


def strain(u: Any) -> Any:
    """ε(u) = (∇u + ∇uᵀ)/2"""
    return ufl.sym(ufl.grad(u))


@dataclass(frozen=True)
class Material:
    """Hooke's law in 3D, plane strain or plane stress."""

    young: Any
    poisson: Any
    dimension: int
    plane: str

    @property
    def shear(self) -> Any:
        """μ = E / (2(1 + ν))"""
        return self.young / (2 * (1 + self.poisson))

    @property
    def lame(self) -> Any:
        """λ = 2μν / (1 − 2ν), and 2μν / (1 − ν) in plane stress."""
        return 2 * self.shear * self.poisson / (1 - (1 if self.plane == "stress" else 2) * self.poisson)

    def stress(self, epsilon: Any) -> Any:
        """σ = 2με + λ tr(ε) I"""
        return 2 * self.shear * epsilon + self.lame * ufl.tr(epsilon) * ufl.Identity(self.dimension)

    def compliance(self, sigma: Any) -> Any:
        """Aσ = (σ − λ/(dλ + 2μ) tr(σ) I) / (2μ)"""
        share = self.lame / (self.dimension * self.lame + 2 * self.shear)
        return (sigma - share * ufl.tr(sigma) * ufl.Identity(self.dimension)) / (2 * self.shear)
