"""A case as plain numbers of about size 1, and the same case as a Problem in other units and axes."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np

import firecontact as fc
from stress.grids import Grid
from stress.quadratics import fit

Markers = int | tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Hold:
    """A support. With `normal` it is a roller. In 2D, `angle` adds a linearized rotation about the origin."""

    marker: Markers
    value: Any
    normal: bool = False
    angle: float | None = None


@dataclass(frozen=True, eq=False)
class Wall:
    """A contact of the `kind` "gap" (of a `size`), "plane", "sphere" (of the radius `size`), or "against" `other`."""

    marker: Markers
    kind: str
    point: Any = None
    normal: Any = None
    size: float = 0.0
    other: Markers = 0
    friction: float = 0.0
    move: Any = None
    force: Any = None


@dataclass(frozen=True, eq=False)
class Stage:
    """The conditions at the end of a load step. `tractions` maps markers to vectors, or to numbers for pressures."""

    holds: list[Hold]
    walls: list[Wall]
    tractions: dict[int, Any] = field(default_factory=dict)
    increments: int | None = None


@dataclass(frozen=True, eq=False)
class Scene:
    """`young`, `poisson` and the body `force` have one row for each cell of the `grid`."""

    grid: Grid = field(repr=False)
    young: np.ndarray = field(repr=False)
    poisson: np.ndarray = field(repr=False)
    force: np.ndarray = field(repr=False)
    stages: list[Stage]
    plane: str = "strain"

    def cells_of(self, centroids: np.ndarray) -> np.ndarray:
        """Return the grid's cells with the given centroids."""
        own = self.grid.points[self.grid.cells].mean(axis=1)
        return np.argmin(np.square(own).sum(axis=1) - 2 * centroids @ own.T, axis=1)


@dataclass(frozen=True, eq=False)
class Frame:
    """The units of `length` and `modulus`, and a `rotation` followed by a `shift`, in which a scene is posed."""

    length: float
    modulus: float
    rotation: np.ndarray
    shift: np.ndarray

    @classmethod
    def plain(cls, dimension: int) -> "Frame":
        return cls(1.0, 1.0, np.eye(dimension), np.zeros(dimension))

    def place(self, points: Any) -> np.ndarray:
        return (np.asarray(points) @ self.rotation.T + self.shift) * self.length

    def turn(self, vector: Any, unit: float) -> Any:
        return None if vector is None else np.asarray(vector, dtype=float) @ self.rotation.T * unit

    def unplace(self, points: np.ndarray) -> np.ndarray:
        return (points / self.length - self.shift) @ self.rotation


@dataclass(frozen=True, eq=False)
class Outcome:
    """A solution in the terms of its scene: the `force` of all contacts, and the mean `stress` of each grid cell.

    `contact_forces` (walls, d) act on each wall's `marker`, and `normal_forces` (walls) integrate its pressure.
    `reactions` (holds, d) act on the bodies. `displacement` (cells, n, d) is a quadratic on each grid cell, as
    `stress.quadratics` writes it. The dense solution has none of these four.
    """

    energy: float
    force: np.ndarray
    stress: np.ndarray
    contact_forces: Any = None
    normal_forces: Any = None
    reactions: Any = None
    displacement: Any = None


def centroids(mesh: Any) -> np.ndarray:
    """Return the centroids of this rank's cells, in the order of a DG0 Function."""
    return fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro


def cellwise(mesh: Any, values: np.ndarray) -> Any:
    """Return a DG0 Function of numbers or vectors."""
    function = fd.Function((fd.FunctionSpace if values.ndim == 1 else fd.VectorFunctionSpace)(mesh, "DG", 0))
    function.dat.data_wo[:] = values
    return function


def cell_means(mesh: Any, stress: Any) -> np.ndarray:
    """Return the mean of a stress on each of this rank's cells."""
    test = fd.TestFunction(fd.TensorFunctionSpace(mesh, "DG", 0))
    return fd.assemble(fd.inner(stress, test) / fd.CellVolume(mesh) * fd.dx).dat.data_ro.copy()


def _force_unit(scene: Scene, frame: Frame) -> float:
    return frame.modulus * frame.length ** (2 if scene.plane == "axisymmetric" else scene.grid.dimension - 1)


def _boundary(markers: Markers) -> int | list[int]:
    return list(markers) if isinstance(markers, tuple) else markers


def _support(hold: Hold, frame: Frame, mesh: Any) -> fc.Support:
    value = frame.turn(hold.value, frame.length)
    if hold.angle is not None:
        arm = fd.SpatialCoordinate(mesh) - fd.Constant(frame.place(np.zeros(2)))
        value = fd.Constant(value) + fd.Constant(hold.angle) * fd.perp(arm)
    return fc.Support(_boundary(hold.marker), value, ["normal"] if hold.normal else None)


def _contact(wall: Wall, frame: Frame, force_unit: float) -> fc.Contact:
    obstacle: Any
    if wall.kind == "gap":
        obstacle = fc.Gap(wall.size * frame.length)
    elif wall.kind == "plane":
        obstacle = fc.Plane(frame.place(wall.point), frame.turn(wall.normal, 1))
    elif wall.kind == "sphere":
        obstacle = fc.Sphere(frame.place(wall.point), wall.size * frame.length)
    else:
        obstacle = fc.Against(_boundary(wall.other))
    move, force = frame.turn(wall.move, frame.length), frame.turn(wall.force, force_unit)
    return fc.Contact(_boundary(wall.marker), obstacle, friction=wall.friction, move=move, force=force)


def pose(scene: Scene, frame: Frame, comm: Any) -> fc.Problem:
    """Return the Problem of a scene."""
    mesh = scene.grid.mapped(frame.place).mesh(comm)
    cells = scene.cells_of(frame.unplace(centroids(mesh)))

    def conditions(stage: Stage) -> dict[str, Any]:
        return {
            "supports": [_support(hold, frame, mesh) for hold in stage.holds],
            "tractions": [
                fc.Traction(marker, frame.turn(value, frame.modulus))
                if np.ndim(value)
                else fc.Pressure(marker, value * frame.modulus)
                for marker, value in stage.tractions.items()
            ],
            "contacts": [_contact(wall, frame, _force_unit(scene, frame)) for wall in stage.walls],
        }

    has_steps = len(scene.stages) > 1 or scene.stages[0].increments
    return fc.Problem(
        mesh,
        cellwise(mesh, scene.young[cells] * frame.modulus),
        cellwise(mesh, scene.poisson[cells]),
        body_force=cellwise(mesh, frame.turn(scene.force[cells], frame.modulus / frame.length)),
        **conditions(scene.stages[0]),
        plane=scene.plane,
        steps=[fc.LoadStep(stage.increments, **conditions(stage)) for stage in scene.stages if has_steps],
    )


def solve(problem: fc.Problem, settings: dict[str, Any], verbose: bool = False) -> fc.Solution:
    """Solve, and show warnings only if `verbose`."""
    with warnings.catch_warnings():
        warnings.simplefilter("default" if verbose else "ignore", fc.ModelWarning)
        return fc.Solver(problem, verbose=verbose, **settings).solve()


def _at_nodes(mesh: Any, vector: Any) -> np.ndarray:
    """Return a vector field at the nodes of discontinuous quadratics, as (cells, n, d), for the cells of all ranks."""
    space = fd.VectorFunctionSpace(mesh, "DG", 2)
    values = fd.Function(space).interpolate(vector).dat.data_ro
    return np.concatenate(mesh.comm.allgather(values.reshape(-1, space.cell_node_map().arity, values.shape[1])))


def _displacement(solution: fc.Solution, scene: Scene, frame: Frame) -> np.ndarray:
    mesh = solution.problem.mesh
    nodes = frame.unplace(_at_nodes(mesh, fd.SpatialCoordinate(mesh)))
    values = _at_nodes(mesh, solution.displacement) @ frame.rotation / frame.length
    order = np.argsort(scene.cells_of(nodes.mean(axis=1)))
    return fit(scene.grid.points[scene.grid.cells], nodes[order], values[order])


def observe(solution: fc.Solution, scene: Scene, frame: Frame) -> Outcome:
    """Return a solution in the units and axes of its scene."""
    mesh, unit = solution.problem.mesh, _force_unit(scene, frame)
    cells = np.concatenate(mesh.comm.allgather(scene.cells_of(frame.unplace(centroids(mesh)))))
    means = np.concatenate(mesh.comm.allgather(cell_means(mesh, solution.stress)))[np.argsort(cells)]
    stress = frame.rotation.T @ means @ frame.rotation / frame.modulus

    def forces(entries: Any) -> np.ndarray:
        return np.reshape([entry.force for entry in entries], (-1, scene.grid.dimension)) @ frame.rotation / unit

    return Outcome(
        energy=solution.strain_energy / unit / frame.length,
        force=solution.contact.force @ frame.rotation / unit,
        stress=stress,
        contact_forces=forces(solution.contacts),
        normal_forces=np.array([entry.normal_force for entry in solution.contacts]) / unit,
        reactions=forces(solution.reactions),
        displacement=_displacement(solution, scene, frame),
    )
