"""Measures how far a computed stress jumps between neighbouring cells, where the exact one cannot.

Across any facet, even between two materials, the exact solution has a continuous traction and a continuous strain in
the plane of the facet. A displacement method breaks the first condition, and a stress method the second. The energy
density σ:Aσ of an isotropic material is a sum of squares of just these quantities, so their jumps have an energy too:
that of the least correction to both sides which removes them.
"""

from ctypes import Structure, byref, c_int64, c_void_p
from dataclasses import replace
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.checks import is_cellwise_constant

from firecontact._discrete.model import Model
from firecontact._problem.values import interpolated
from firecontact._runtime.firedrake_internals import compiled
from firecontact._runtime.mesh_internals import facet_neighbours, facet_rule, point_element, shape_values
from firecontact._runtime.parallel import summed
from firecontact._runtime.types import Function

# Moduli are read this share of the way from a facet to the centroid, so each side of an interface gets its own.
_INSET = 1e-6


class _Field(Structure):
    """The addresses of the arrays of a `Field` in facet_jumps.c."""

    _fields_ = [("values", c_void_p), ("nodes", c_void_p), ("shapes", c_void_p)]


class FacetJumps:
    """Integrates over the inner facets of a model, for stresses in the spaces of the given `stress` and `hoop_stress`.

    Each cell shares its volume equally among its inner facets. `degree` is the polynomial degree of the stress.
    All methods are collective.
    """

    def __init__(self, model: Model, stress: Function, hoop_stress: Function | None) -> None:
        self._model, mesh = model, model.problem.mesh
        self.degree = int(stress.ufl_element().embedded_superdegree)
        points, self._weights = facet_rule(model.dimension, 2 * self.degree)
        self._shapes = [shape_values(field.function_space(), points) for field in _point_valued(stress, hoop_stress)]
        self._corners = mesh.coordinates.function_space().cell_node_list
        self._neighbours = facet_neighbours(mesh)
        # Cells of other ranks get no share here, since their owners count them.
        self._shares = np.zeros(len(self._corners))
        inner_facets = sum(side >= 0 for side in self._neighbours.T)
        self._shares[: model.cell_count] = model.volumes / np.maximum(inner_facets, 1)

        material = model.problem.material
        # A stress that is constant in a cell stands for the material at the centroid.
        is_graded = self.degree > 0 and not all(map(is_cellwise_constant, (material.young, material.poisson)))
        self._moduli = _moduli_at(model, points) if is_graded else _cell_moduli(model)
        sizes = {
            "DIMENSION": model.dimension,
            "INDEX": f"{np.dtype(PETSc.IntType)}_t",
            "POINTS": len(self._weights),
            "STRESS_NODES": self._shapes[0].shape[-1],
            "HOOP_NODES": 0 if hoop_stress is None else self._shapes[1].shape[-1],
            "GRADED": int(is_graded),
        }
        flags = tuple(f"-D{name}={value}" for name, value in sizes.items())
        self._kernel = compiled(Path(__file__).with_suffix(".c"), model.comm, flags, ("-lm",)).integrate_jumps
        self._kernel.restype = None

    def squares(self, stress: Function, hoop_stress: Function | None) -> np.ndarray:
        """Return ∫j:Aj and ∫σ:Aσ, where j is the correction that removes the jumps of the stress σ."""
        return self._integrate(stress, hoop_stress, roots=False)[:2]

    def sizes(self, stress: Function, hoop_stress: Function | None) -> np.ndarray:
        """Return ∫√(j:Aj) and ∫√(σ:Aσ), in which a peak in a few cells weighs far less than in the `squares`."""
        return self._integrate(stress, hoop_stress, roots=True)[2:]

    def _integrate(self, stress: Function, hoop_stress: Function | None, roots: bool) -> np.ndarray:
        model, sums = self._model, np.zeros(4)
        arrays = [
            (field.dat.data_ro_with_halos, field.function_space().cell_node_list, shapes)
            for field, shapes in zip(_point_valued(stress, hoop_stress), self._shapes, strict=True)
        ]
        fields = [byref(_Field(*(array.ctypes.data for array in field))) for field in arrays]
        tables = self._neighbours, self._shares, self._corners, model.coordinates, self._moduli, self._weights
        self._kernel(
            c_int64(model.cell_count),
            int(roots),
            *(table.ctypes for table in tables),
            fields[0],
            None if hoop_stress is None else fields[1],
            sums.ctypes,
        )
        return summed(model.comm, sums)


def _point_valued(*fields: Function | None) -> list[Function]:
    """Return the fields that are not None, each with whole values at its nodes. Others are interpolated."""

    def converted(field: Function) -> Function:
        space, element = field.function_space(), field.ufl_element()
        if element.family() in ("Lagrange", "Discontinuous Lagrange") and space.block_size == space.value_size:
            return field
        plain = fd.TensorFunctionSpace if field.ufl_shape else fd.FunctionSpace
        return interpolated(field, plain(space.mesh(), "DG", element.embedded_superdegree))

    return [converted(field) for field in fields if field is not None]


def _cell_moduli(model: Model) -> np.ndarray:
    """Return μ and λ at the centroids, as (cells, 2), with the neighbouring cells of other ranks."""
    young, poisson = (
        field.dat.data_ro_with_halos[field.function_space().cell_node_list[:, 0]]
        for field in model.problem._cell_materials
    )
    material = replace(model.problem.material, young=young, poisson=poisson)
    return np.column_stack([material.shear, material.lame])


def _moduli_at(model: Model, points: np.ndarray) -> np.ndarray:
    """Return μ and λ just inside each cell from the barycentric `points` (sides, n, d + 1), as (cells, sides·n, 2)."""
    mesh, material, corners = model.problem.mesh, model.problem.material, model.dimension + 1
    inside = (1 - _INSET) * points.reshape(-1, corners) + _INSET / corners
    space = fd.VectorFunctionSpace(mesh, point_element(mesh, inside), dim=2)
    values = interpolated(fd.as_vector([material.shear, material.lame]), space)
    moduli = values.dat.data_ro_with_halos[space.cell_node_list]
    # Only the centroids have been checked. A steep modulus that was interpolated can dip below zero between them.
    is_stable = (moduli[..., 0] > 0) & (3 * moduli[..., 1] + 2 * moduli[..., 0] > 0) & np.isfinite(moduli).all(axis=2)
    return np.where(is_stable[..., None], moduli, _cell_moduli(model)[:, None])
