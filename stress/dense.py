"""The discrete frictionless problem as a dense quadratic program, from plain Firedrake and SciPy.

Contact is enforced at the nodes: those of P1 or P2, or for Johnson–Mercier the Gauss points of the facets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from scipy import linalg, sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from stress.scene import Outcome, Scene, Wall, cell_means, cellwise, centroids


class Undecided(Exception):
    """The judge could not solve the case to its own satisfaction."""


@dataclass(frozen=True, eq=False)
class _System:
    """The `stiffness` and `load` on the displacements at some `nodes` of a `space`.

    `fields` turns those displacements into the strain energy and the stress.
    """

    space: Any
    nodes: np.ndarray
    stiffness: np.ndarray
    load: np.ndarray
    fields: Callable[[np.ndarray], tuple[float, Any]]


def _matrix(form: Any) -> Any:
    matrix = fd.assemble(form, mat_type="aij").petscmat
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.size)


def _vector(form: Any) -> np.ndarray:
    return fd.assemble(form).dat.data_ro.ravel().copy()


def _displacement_method(mesh: Any, degree: int, shear: Any, lame: Any, force: Any) -> _System:
    space = fd.VectorFunctionSpace(mesh, "CG", degree)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)

    def hooke(w: Any) -> Any:
        return 2 * shear * fd.sym(fd.grad(w)) + lame * fd.div(w) * fd.Identity(len(w))

    def fields(values: np.ndarray) -> tuple[float, Any]:
        stress = hooke(fd.Function(space, val=values.reshape(-1, len(u))))
        deviator, d = fd.dev(stress), len(u)
        density = fd.inner(deviator, deviator) / (4 * shear) + fd.tr(stress) ** 2 / (2 * d * (2 * shear + d * lame))
        return fd.assemble(density * fd.dx), stress

    stiffness = _matrix(fd.inner(hooke(u), fd.grad(v)) * fd.dx).toarray()
    return _System(space, np.arange(space.node_count), stiffness, _vector(fd.inner(force, v) * fd.dx), fields)


def _stress_method(mesh: Any, shear: Any, lame: Any, force: Any) -> _System:
    """Use the conforming element, and eliminate everything but the displacement of the boundary."""
    stresses, space = fd.FunctionSpace(mesh, "JM", 1), fd.VectorFunctionSpace(mesh, "HDiv Trace", 1)
    sigma, tau, d = fd.TrialFunction(stresses), fd.TestFunction(stresses), mesh.geometric_dimension
    v = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 1))
    volumetric = lame / (d * lame + 2 * shear) * fd.tr(sigma) * fd.tr(tau)
    compliance = _matrix((fd.inner(sigma, tau) - volumetric) / (2 * shear) * fd.dx)
    divergence = _matrix(fd.inner(fd.div(sigma), v) * fd.dx)
    nodes = fd.DirichletBC(space, 0, "on_boundary").nodes
    traction = _matrix(fd.inner(sigma * fd.FacetNormal(mesh), fd.TestFunction(space)) * fd.ds)
    traction = traction[(d * nodes[:, None] + np.arange(d)).ravel()].toarray()
    saddle = sparse.block_array([[compliance, divergence.T], [divergence, None]], format="csc")
    right = linalg.block_diag(traction.T, -_vector(fd.inner(force, v) * fd.dx)[:, None])
    factor = splu(saddle)
    solved = factor.solve(right)
    solved = (solved + factor.solve(right - saddle @ solved))[: stresses.dim()]

    def fields(values: np.ndarray) -> tuple[float, Any]:
        stress = solved @ np.append(values, 1)
        return stress @ compliance @ stress / 2, fd.Function(stresses, val=stress)

    return _System(space, nodes, solved[:, :-1].T @ compliance @ solved[:, :-1], -traction @ solved[:, -1], fields)


def minimize(
    stiffness: np.ndarray, load: np.ndarray, rows: np.ndarray, limits: np.ndarray, loose: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return x and the multipliers for min ½xᵀKx − fᵀx with rows·x ≤ limits. `loose` spans the kernel of K.

    Soft springs tie the loose motions to the last iterate, and each iterate comes from the dual problem.
    """
    x, lengths = np.zeros(len(load)), abs(limits).max() + 1e-300
    springs = 1e-3 * np.linalg.eigvalsh(stiffness)[loose.shape[1]] if loose.size else 0.0
    for _ in range(60):
        factor = linalg.cholesky(stiffness + springs * loose @ loose.T, lower=True)
        free = linalg.cho_solve((factor, True), load + springs * loose @ (loose.T @ x))
        # In z = Lᵀ(x − free) this asks for the shortest z with Ez ≤ h, which NNLS finds.
        matrix, room = linalg.solve_triangular(factor, rows.T, lower=True), limits - rows @ free
        norms = np.linalg.norm(matrix, axis=0)
        scale = max((-room / norms).max(), 1e-300)
        target = np.append(np.zeros(len(x)), 1)
        weights = nnls(
            -np.vstack([matrix / norms, np.minimum(room / norms, 1e8 * scale) / scale]), target, maxiter=100_000
        )[0]
        multipliers = weights / norms * scale / (1 + (weights / norms) @ room / scale)
        earlier, x = x, free - linalg.cho_solve((factor, True), rows.T @ multipliers)
        if springs * np.linalg.norm(loose.T @ (x - earlier)) <= 1e-7 * (np.linalg.norm(load) + multipliers.sum()):
            break
    else:
        raise Undecided("the loose motions do not settle")
    clearance, lengths = limits - rows @ x, abs(x).max() + 1e-9 * lengths
    if clearance.min() < -1e-5 * lengths or multipliers @ abs(clearance) > 1e-5 * lengths * multipliers.sum():
        raise Undecided("the optimality conditions do not hold")
    return x, multipliers


def _rigid_motions(points: np.ndarray) -> np.ndarray:
    d = points.shape[1]
    turns = [points[:, ::-1] * [-1, 1]] if d == 2 else [np.cross(axis, points) for axis in np.eye(3)]
    return np.column_stack(
        [field.ravel() for field in (*(np.tile(axis, (len(points), 1)) for axis in np.eye(d)), *turns)]
    )


def _outward(marker: int, dimension: int) -> np.ndarray:
    return np.eye(dimension)[(marker - 1) // 2] * (-1) ** marker


def _linearized(wall: Wall, points: np.ndarray, displacement: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the directions m and the gaps g of m·u ≤ g."""
    if wall.kind == "gap":
        return np.tile(_outward(wall.marker, points.shape[1]), (len(points), 1)), np.full(len(points), wall.size)
    if wall.kind == "plane":
        normal = np.asarray(wall.normal) / np.linalg.norm(wall.normal)
        return np.tile(-normal, (len(points), 1)), (points - wall.point) @ normal
    towards = wall.point - points - displacement
    distance = np.linalg.norm(towards, axis=1)
    directions = towards / distance[:, None]
    return directions, distance - wall.size + (directions * displacement).sum(axis=1)


def dense_outcome(scene: Scene, settings: dict[str, Any], onto_surface: Callable | None = None) -> Outcome:
    """Solve the last stage of a scene of one body. `onto_surface` moves contact nodes onto a curved side."""
    mesh, stage, d = scene.grid.mesh(fd.COMM_SELF), scene.stages[-1], scene.grid.dimension
    cells = scene.cells_of(centroids(mesh))
    poisson = scene.poisson[cells]
    shear = scene.young[cells] / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - (1 if scene.plane == "stress" else 2) * poisson)
    data = [cellwise(mesh, values) for values in (shear, lame, scene.force[cells])]
    if settings["discretization"] == "mixed":
        system = _stress_method(mesh, *data)
    else:
        system = _displacement_method(mesh, settings["degree"], *data)
    space, nodes = system.space, system.nodes
    points = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro[nodes]

    def on(marker: int) -> np.ndarray:
        return np.searchsorted(nodes, fd.DirichletBC(space, 0, marker).nodes)

    load = system.load.copy()
    for marker, value in stage.tractions.items():
        traction = fd.Constant(value if np.ndim(value) else -value * _outward(marker, d))
        load += _vector(fd.inner(traction, fd.TestFunction(space)) * fd.ds(marker)).reshape(-1, d)[nodes].ravel()
    x, fixed = np.zeros(points.shape), np.zeros(points.shape, dtype=bool)
    for hold in stage.holds:
        chosen = np.ix_(on(hold.marker), _outward(hold.marker, d) != 0 if hold.normal else np.ones(d, dtype=bool))
        fixed[chosen], x[chosen] = True, np.asarray(hold.value)[chosen[1]]
    free, prescribed = ~fixed.ravel(), x.ravel().copy()
    motions = _rigid_motions(points)
    loose = linalg.orth(motions[free] @ linalg.null_space(np.vstack([motions[~free], 0 * motions[:1]]), 1e-9))
    stiffness, load = system.stiffness[np.ix_(free, free)], (load - system.stiffness @ prescribed)[free]

    for _ in range(4 if any(wall.kind == "sphere" for wall in stage.walls) else 1):
        rows, gaps = [], []
        for wall in stage.walls:
            own = on(wall.marker)
            directions, gap = _linearized(wall, onto_surface(points[own]) if onto_surface else points[own], x[own])
            rows.append(np.einsum("pn,pi->pni", np.eye(len(points))[own], directions).reshape(len(own), -1))
            gaps.append(gap)
        matrix = np.vstack(rows)
        movable = np.linalg.norm(matrix[:, free], axis=1) > 1e-6
        matrix, limits = matrix[movable], (np.concatenate(gaps) - matrix @ prescribed)[movable]
        x.ravel()[free], multipliers = minimize(stiffness, load, matrix[:, free], limits, loose)

    energy, stress = system.fields(x.ravel())
    force = -(multipliers @ matrix).reshape(-1, d).sum(axis=0)
    return Outcome(energy, force, cell_means(mesh, stress)[np.argsort(cells)])
