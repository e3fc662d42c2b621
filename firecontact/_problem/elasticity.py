"""Isotropic linear elasticity, as UFL."""

from dataclasses import dataclass

import ufl

from firecontact._runtime.types import Expression


@dataclass(frozen=True)
class Material:
    """Hooke's law in 3D, plane strain, plane stress or a body of revolution, whose tensors are 3 × 3."""

    young: Expression
    poisson: Expression
    dimension: int
    plane: str

    @property
    def shear(self) -> Expression:
        """μ = E / (2(1 + ν))"""
        return self.young / (2 * (1 + self.poisson))

    @property
    def lame(self) -> Expression:
        """λ = 2μν / (1 − 2ν), and 2μν / (1 − ν) in plane stress."""
        return 2 * self.shear * self.poisson / (1 - (1 if self.plane == "stress" else 2) * self.poisson)

    def strain(self, u: Expression) -> Expression:
        """ε = (∇u + ∇uᵀ)/2. A body of revolution has the hoop strain uₓ/x on its third axis."""
        epsilon = ufl.sym(ufl.grad(u))
        if self.plane != "axisymmetric":
            return epsilon
        return with_hoop(epsilon, u[0] / ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(u))[0])

    def stress(self, epsilon: Expression) -> Expression:
        """σ = 2με + λ tr(ε) I"""
        return 2 * self.shear * epsilon + self.lame * ufl.tr(epsilon) * ufl.Identity(epsilon.ufl_shape[0])

    def compliance(self, sigma: Expression) -> Expression:
        """Aσ = (σ − λ/(dλ + 2μ) tr(σ) I) / (2μ)"""
        d = sigma.ufl_shape[0]
        share = self.lame / (d * self.lame + 2 * self.shear)
        return (sigma - share * ufl.tr(sigma) * ufl.Identity(d)) / (2 * self.shear)


def with_hoop(tensor: Expression, hoop: Expression) -> Expression:
    """Return the 3 × 3 tensor of a body of revolution, from its part in the plane and its hoop component."""
    return ufl.as_matrix([[tensor[0, 0], tensor[0, 1], 0], [tensor[1, 0], tensor[1, 1], 0], [0, 0, hoop]])
