"""Every call into Firedrake's private interfaces: cell tensors, broken spaces, local numberings, the compiler."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from itertools import permutations
from pathlib import Path
from typing import Any

import finat
import finat.ufl
import firedrake as fd
import gem
import numpy as np
import petsctools
from FIAT.macro import AlfeldSplit
from finat.element_factory import convert, create_element
from finat.physically_mapped import PhysicallyMappedElement, identity
from firedrake.assemble import _FormHandler
from firedrake.tsfc_interface import compile_form
from pyop2 import compilation, op2
from pyop2.exceptions import CompilationError as CompilationError
from tsfc import kernel_args

from firecontact._runtime.errors import InputError
from firecontact._runtime.types import Comm, Form, Function, FunctionSpace, Library, Mesh


def cell_tensors(form: Form, markers: tuple[int, ...] | None = None) -> np.ndarray:
    """Integrate a form on each cell that this rank owns, with Firedrake's kernels, and leave the results apart.

    The shape is (cells, test unknowns[, trial unknowns]). `ds` is the whole boundary of each cell,
    or with `markers` its share of those mesh boundaries.
    """
    mesh, shape = _mesh_and_shape(form)
    result = _tensors(mesh.cell_set, shape)
    if markers is None:
        _integrate(form, mesh.cell_set, result(op2.INC))
    else:
        facets = mesh.exterior_facets
        for info in _kernels(form):
            arguments = _arguments(form, info, "exterior_facet_node_map", facets.local_facet_dat)
            op2.parloop(info.kernel, facets.subset(markers), result(op2.INC, facets.facet_cell_map), *arguments)
    return result._data[: mesh.cell_set.size].reshape(-1, *shape)


def some_cell_tensors(form: Form, cells: np.ndarray) -> np.ndarray:
    """Return the `cell_tensors` of the given owned cells alone, which are in rising order."""
    mesh, shape = _mesh_and_shape(form)
    rows, chosen = np.zeros(mesh.cell_set.total_size, dtype=fd.utils.IntType), op2.Set(len(cells), comm=mesh.comm)
    rows[cells] = np.arange(len(cells))
    result = _tensors(chosen, shape)
    _integrate(form, op2.Subset(mesh.cell_set, cells), result(op2.INC, op2.Map(mesh.cell_set, chosen, 1, rows)))
    return result._data.reshape(-1, *shape)


def kernel_coefficients(form: Form) -> list[Function]:
    """Return the Functions whose values on a cell the form's kernels read, but for the coordinates."""
    functions = []
    for info in _kernels(form):
        functions += [
            *_FormHandler.iter_active_cell_sizes(form, info),
            *_FormHandler.iter_active_coefficients(form, info),
        ]
    return [function for function in functions if not isinstance(function.dat, op2.Global)]


def _mesh_and_shape(form: Form) -> tuple[Mesh, list[int]]:
    spaces = [argument.function_space() for argument in form.arguments()]
    return spaces[0].mesh(), [space.finat_element.space_dimension() * space.block_size for space in spaces]


def _tensors(cells: Any, shape: list[int]) -> Any:
    result = op2.Dat(op2.DataSet(cells, int(np.prod(shape))), dtype=float)
    # Counting versions would make a PETSc vector of the same size, which nothing needs.
    result.increment_dat_version = lambda: None
    return result


def _kernels(form: Form) -> list[Any]:
    kernels = [kernel.kinfo for kernel in compile_form(form, "cell_tensors")]
    for info in kernels:
        if info.integral_type not in ("cell", "exterior_facet") or tuple(info.subdomain_id) != ("otherwise",):
            raise InputError("the forms of a discretization may hold plain dx and ds integrals only")
    return kernels


def _integrate(form: Form, cells: Any, result: Any) -> None:
    mesh = _mesh_and_shape(form)[0]
    for info in _kernels(form):
        for facet in range(mesh.topological_dimension + 1 if info.integral_type == "exterior_facet" else 1):
            number = op2.Global(1, facet, dtype=np.uint32, comm=mesh.comm)
            op2.parloop(info.kernel, cells, result, *_arguments(form, info, "cell_node_map", number))


def _arguments(form: Form, info: Any, node_map: str, facet_number: Any) -> list[Any]:
    sources = {
        kernel_args.CoordinatesKernelArg: _FormHandler.iter_active_coordinates(form, info),
        kernel_args.CellSizesKernelArg: _FormHandler.iter_active_cell_sizes(form, info),
        kernel_args.CoefficientKernelArg: _FormHandler.iter_active_coefficients(form, info),
        kernel_args.ConstantKernelArg: _FormHandler.iter_constants(form, info),
    }
    arguments = []
    for argument in info.arguments[1:]:
        if isinstance(argument, kernel_args.ExteriorFacetKernelArg):
            arguments.append(facet_number(op2.READ))
            continue
        source = next(sources[type(argument)])
        if isinstance(source, fd.Constant) or isinstance(source.dat, op2.Global):
            arguments.append(source.dat(op2.READ))
        else:
            arguments.append(source.dat(op2.READ, getattr(source.function_space(), node_map)()))
    return arguments


class _BrokenPiolaElement(finat.ufl.BrokenElement):
    def __repr__(self) -> str:
        return f"BrokenPiolaElement({self._element!r})"

    def reconstruct(self, **kwargs: Any) -> "_BrokenPiolaElement":
        return _BrokenPiolaElement(self._element.reconstruct(**kwargs))

    def shapes(self) -> Any:
        """Return the reference basis, without the change of basis that serves continuity between cells."""
        element = copy(create_element(self._element))
        if isinstance(element, PhysicallyMappedElement):
            kept = identity(element._element.space_dimension(), element.space_dimension()).T
            element.basis_transformation = lambda coordinate_mapping: gem.ListTensor(kept)
        return finat.DiscontinuousElement(element)


convert.register(_BrokenPiolaElement, lambda element, **kwargs: (element.shapes(), set()))


def broken_space(mesh: Mesh, family: str, degree: int) -> FunctionSpace:
    """Return the shape functions of an H(div) stress element, with no continuity between cells.

    The basis is the Piola map of the reference basis, which spans the same functions as Firedrake's own
    and compiles many times faster.
    """
    return fd.FunctionSpace(mesh, _BrokenPiolaElement(finat.ufl.FiniteElement(family, mesh.ufl_cell(), degree)))


class SplitPolynomials(finat.ufl.FiniteElement):
    """Discontinuous polynomials on the parts of a cell that is split at its centroid.

    Firedrake's own such element does not say how its nodes follow the order of a cell's vertices, so it comes back
    scrambled from a CheckpointFile on another number of ranks. Those files hold this class's `repr`: do not move it.
    """

    def __new__(cls, *arguments: Any) -> "SplitPolynomials":
        return object.__new__(cls)

    def __init__(self, cell: Any, degree: int) -> None:
        super().__init__("DG", cell, degree, variant="alfeld")

    def __repr__(self) -> str:
        return f"__import__({__name__!r}, fromlist=['_']).SplitPolynomials({self.cell!r}, {self.degree()})"

    def __reduce__(self) -> tuple[type, tuple[Any, int]]:
        return SplitPolynomials, (self.cell, self.degree())

    def reconstruct(self, **changes: Any) -> Any:
        is_same = all(value is None or value == self.cell for value in changes.values())
        return self if is_same else super().reconstruct(**changes)

    def shapes(self) -> Any:
        element = copy(create_element(finat.ufl.FiniteElement("DG", self.cell, self.degree(), variant="alfeld")))
        shared = element._element
        fiat = element._element = object.__new__(type(shared))
        vars(fiat).update(vars(shared), dual=copy(shared.dual))
        d = self.cell.topological_dimension
        nodes = _barycentric_nodes(fiat)[element.entity_dofs()[d][0]]
        orders = {
            number: abs(nodes[:, None, np.argsort(order)] - nodes).sum(axis=2).argmin(axis=1).tolist()
            for number, order in enumerate(permutations(range(d + 1)))
        }
        empty = create_element(finat.ufl.FiniteElement("DG", self.cell, 0)).entity_permutations
        fiat.dual.entity_permutations = {**empty, d: {0: orders}}
        return element


convert.register(SplitPolynomials, lambda element, **kwargs: (element.shapes(), set()))


def plain_polynomials(space: FunctionSpace) -> FunctionSpace:
    """Return a space of discontinuous tensors that holds a broken space exactly, or else that space.

    Unlike a broken space, it can be saved in a CheckpointFile.
    """
    cell, degree, mesh = space.finat_element.complex, space.ufl_element().embedded_superdegree, space.mesh()
    if not cell.is_macrocell():
        return fd.TensorFunctionSpace(mesh, "DG", degree)
    return (
        fd.TensorFunctionSpace(mesh, SplitPolynomials(mesh.ufl_cell(), degree))
        if isinstance(cell, AlfeldSplit)
        else space
    )


def owned_cell_nodes(space: FunctionSpace) -> np.ndarray:
    """Return the local node numbers of each cell that this rank owns."""
    return space.cell_node_list[: space.mesh().cell_set.size]


@contextmanager
def known_on_owned_cells(function: Function, cell_values: np.ndarray) -> Iterator[None]:
    """Let kernels on the owned cells read a Function whose values there are at hand, with no halo exchange."""
    dat, nodes = function.dat, owned_cell_nodes(function.function_space())
    if function.comm.size > 1:
        cells, slots = np.divmod(np.flatnonzero(nodes >= dat.dataset.size), nodes.shape[1])
        dat._data[nodes[cells, slots]] = cell_values.reshape(*nodes.shape, dat.cdim)[cells, slots]
    earlier, dat.halo_valid = dat.halo_valid, True
    try:
        yield
    finally:
        dat.halo_valid = earlier


def global_node_numbers(space: FunctionSpace) -> tuple[np.ndarray, int]:
    """Return the global number of each local node, and how many of them, the first ones, this rank owns."""
    if space.mesh().comm.size == 1:
        return np.arange(space.node_set.size, dtype=space.cell_node_list.dtype), space.node_set.size
    return space.dof_dset.lgmap.block_indices, space.node_set.size


def boundary_facets(mesh: Mesh, markers: tuple[int, ...] | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the owned cell and its local facet number, for each facet of the marked boundaries. None means all."""
    facets = mesh.exterior_facets
    chosen = slice(None) if markers is None else facets.subset(markers).indices
    cells = facets.facet_cell.reshape(-1)[chosen]
    sides = facets.local_facet_dat.data_ro_with_halos.reshape(-1)[chosen].astype(int)
    owned = cells < mesh.cell_set.size
    return cells[owned], sides[owned]


def reference_nodes(space: FunctionSpace) -> np.ndarray:
    """Return the barycentric coordinates of a cell's nodes, for a space whose unknowns are point values."""
    return _barycentric_nodes(create_element(space.ufl_element().sub_elements[0]).fiat_equivalent)


def _barycentric_nodes(element: Any) -> np.ndarray:
    nodes = [functional.get_point_dict() for functional in element.dual_basis()]
    if any(len(points) != 1 for points in nodes):
        raise InputError("the unknowns of a discretization's displacement or trace space must be point values")
    points = np.array([next(iter(points)) for points in nodes])
    return np.column_stack([1 - points.sum(axis=1), points])


def reference_mass(space: FunctionSpace) -> np.ndarray:
    """Return the mass matrix of one component of a vector space, on a cell of volume 1."""
    element = create_element(space.ufl_element().sub_elements[0]).fiat_equivalent
    rule = finat.quadrature.make_quadrature(element.get_reference_complex(), 2 * element.degree())
    (values,) = element.tabulate(0, rule.point_set.points).values()
    return (values * rule.weights) @ values.T / np.sum(rule.weights)


def compiled(source: Path, comm: Comm, flags: tuple[str, ...] = (), link: tuple[str, ...] = ()) -> Library:
    """Return a C file as a ctypes library, from the compiler and the cache of Firedrake's kernels. It is collective."""
    return compilation.load(source.read_text(), "c", flags, link, comm)


def petsc_flags(name: str) -> tuple[str, ...]:
    """Return the compiler flags that PETSc's build keeps under a name."""
    return tuple(shlex.split(petsctools.get_petscvariables().get(name, "")))
