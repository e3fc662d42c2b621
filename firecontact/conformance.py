"""Tests that every discretization should pass. Run them on an installed plugin with

    pytest --pyargs firecontact.conformance -k NAME

They use the plugin's default settings, in 2D. A plugin that reduces the bulk may be 2 % off the fine solution.
"""

import json
import sys
import warnings
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
import pytest

import firecontact as fc
from firecontact._launch import launch
from firecontact._plugins import registry
from firecontact._runtime.types import Mesh

__all__: list[str] = []

pytestmark = pytest.mark.parametrize("name", registry.names())


def _solve(problem: fc.Problem, name: str, verify: bool = False, **settings: Any) -> fc.Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ModelWarning)
        try:
            solver = fc.Solver(problem, discretization=name, **settings)
        except fc.InputError as refusal:
            if "enforcement" not in settings:
                raise
            fc.Solver(problem, discretization=name)
            pytest.skip(str(refusal))
        solution = solver.solve(verify=verify)
    assert solution.converged, solution.message
    return solution


def _allowed(solution: fc.Solution, error: float) -> float:
    return error if solution.reduced_dofs is None else 0.02


def _square(length: float = 1) -> Mesh:
    """Return a square whose inner vertices are moved irregularly."""
    mesh = fd.UnitSquareMesh(12, 12)
    x = mesh.coordinates.dat.data
    x += 0.02 * np.sin(x @ [[37, 71], [53, 29]]) * ((x > 1e-9) & (x < 1 - 1e-9))
    x *= length
    return mesh


def _composite(length: float = 1, modulus: float = 1) -> fc.Problem:
    """Return a square with stiff inclusions that touches a wall along a part of its side."""
    mesh = _square(length)
    x, y = fd.SpatialCoordinate(mesh) / fd.Constant(length)
    young = fd.Constant(modulus) * fd.conditional(fd.sin(11 * x) * fd.sin(13 * y) > 0.5, 1e3, 1)
    return fc.Problem(
        mesh,
        fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(young),
        0.3,
        body_force=fd.Constant(0.1 * modulus / length) * fd.as_vector([y - 0.45, 0]),
        supports=[fc.Support([1, 3, 4])],
        contacts=[fc.Contact(2)],
    )


def _figures(solution: fc.Solution, length: float = 1, modulus: float = 1) -> list[float]:
    return [
        solution.strain_energy / (modulus * length**2),
        solution.contact.force[0] / (modulus * length),
        solution.contact.max_pressure / modulus,
        fd.norm(solution.displacement) / length**2,
    ]


@pytest.mark.parametrize("enforcement", ["penalty", "exact"])
@pytest.mark.parametrize("plane", ["strain", "stress"])
def test_patch(name: str, plane: str, enforcement: str) -> None:
    """A uniform strain with shear is reproduced, through a moved support, tractions and an interference fit."""
    mesh, young, poisson = _square(), 5.0, 0.3
    shear = young / (2 * (1 + poisson))
    lame = 2 * shear * poisson / (1 - (1 if plane == "stress" else 2) * poisson)
    gradient = np.array([[-0.01, 0], [0.004, 0.002]])
    sigma = shear * (gradient + gradient.T) + lame * np.trace(gradient) * np.eye(2)
    u = fd.Constant(gradient) * fd.SpatialCoordinate(mesh)
    problem = fc.Problem(
        mesh,
        young,
        poisson,
        plane=plane,
        supports=[fc.Support(1, u)],
        tractions=[fc.Traction(2, (0, sigma[1, 0])), fc.Traction(3, -sigma[:, 1]), fc.Traction(4, sigma[:, 1])],
        contacts=[fc.Contact(2, fc.Gap(-0.01))],
    )
    solution = _solve(problem, name, enforcement=enforcement)
    allowed = _allowed(solution, 1e-6 if enforcement == "exact" else 1e-4)
    assert fd.norm(solution.stress - fd.Constant(sigma)) <= allowed * np.linalg.norm(sigma)
    assert fd.norm(solution.displacement - u) <= allowed * fd.norm(u)
    assert solution.contact.pressure == pytest.approx(-sigma[0, 0], rel=allowed)


def test_weight(name: str) -> None:
    """A column that stands on a floor under its own weight has the known force and energy."""
    problem = fc.Problem(
        _square(), 2, 0, body_force=(0, -0.01), supports=[fc.Support(1, components=["x"])], contacts=[fc.Contact(3)]
    )
    solution = _solve(problem, name)
    assert solution.contact.force[1] == pytest.approx(0.01, rel=_allowed(solution, 1e-6))
    assert solution.strain_energy == pytest.approx(0.01**2 / 12, rel=0.02)


@pytest.mark.parametrize("settings", [{}, {"transmission": 1, "tolerance": 1e-8}], ids=["auto", "robin"])
def test_hybrid_equals_monolithic(name: str, settings: dict[str, Any]) -> None:
    solution = _solve(_composite(), name, verify=True, **settings)
    assert 0 < solution.contact.area < 1
    assert solution.error is not None and max(solution.error.values()) <= _allowed(solution, 1e-5)


def test_units(name: str) -> None:
    unit, scaled = _solve(_composite(), name), _solve(_composite(0.02, 3e9), name)
    assert _figures(scaled, 0.02, 3e9) == pytest.approx(_figures(unit), rel=1e-5)
    assert abs(scaled.iterations - unit.iterations) <= 2


def _two_squares() -> Mesh:
    """Return a unit square on another, meshed apart. Their sides are 1 to 4 and 5 to 8, in Firedrake's order."""
    points: list[np.ndarray] = []
    cells = []
    for level, count in enumerate((8, 11)):
        square = fd.UnitSquareMesh(count, count, comm=fd.COMM_SELF).coordinates
        cells.append(square.cell_node_map().values + (len(points[0]) if level else 0))
        points.append(square.dat.data_ro + [0, level])
    coordinates, triangles = np.vstack(points), np.vstack(cells)
    plex = fd.PETSc.DMPlex().createFromCellList(2, triangles, coordinates, comm=fd.COMM_SELF)
    for edge in range(*plex.getHeightStratum(1)):
        ends = plex.getCone(edge) - len(triangles)
        level = int(ends[0] >= len(points[0]))
        for side, (axis, end) in enumerate(np.ndindex(2, 2)):
            if np.allclose(coordinates[ends, axis], end + level * axis):
                plex.setLabelValue("Face Sets", edge, 4 * level + side + 1)
    return fd.Mesh(plex, comm=fd.COMM_SELF)


def test_two_bodies(name: str) -> None:
    """A uniform pressure passes between meshes that do not match, from a body that the other one alone holds up."""
    problem = fc.Problem(
        _two_squares(),
        1,
        0.3,
        supports=[fc.Support([1, 5], components=["x"]), fc.Support(3, components=["y"])],
        tractions=[fc.Pressure(8, 0.01)],
        contacts=[fc.Contact(7, fc.Against(4))],
    )
    solution = _solve(problem, name)
    assert solution.contact.pressure == pytest.approx(0.01, rel=_allowed(solution, 1e-3))
    assert solution.reactions[1].force == pytest.approx([0, 0.01], abs=1e-7)


def test_friction(name: str) -> None:
    """A rough roller is pressed on a block and dragged, until it slips. The shear then lies on the cone."""
    roller = fc.Contact(4, fc.Sphere((0.5, 3), 2), friction=0.2)
    steps = [fc.LoadStep(2, contacts=[replace(roller, move=(x, -0.01))]) for x in (0, 0.03)]
    pressed, dragged = _solve(fc.Problem(_square(), 1, 0.3, supports=[fc.Support(3)], steps=steps), name).steps
    assert pressed.contacts[0].stick_area and not dragged.contacts[0].stick_area
    assert dragged.contact.force[0] / dragged.contact.force[1] == pytest.approx(-0.2, abs=0.02)


def test_body_of_revolution(name: str) -> None:
    """A solid cylinder under an outer pressure has a uniform stress, if the plugin has declared support for it."""
    problem = fc.Problem(
        _square(), 1, 0.3, plane="axisymmetric", tractions=[fc.Pressure([2, 4], 0.01)], contacts=[fc.Contact(3)]
    )
    if not registry.load(name)[1].axisymmetric:
        with pytest.raises(fc.InputError, match=name):
            fc.Solver(problem, discretization=name)
        return
    solution = _solve(problem, name)
    assert solution.contact.force[1] == pytest.approx(0.01 * np.pi)
    assert solution.hoop_stress is not None
    assert fd.norm(solution.hoop_stress + 0.01) < _allowed(solution, 1e-4) * 0.01


def test_ranks(name: str) -> None:
    """Three ranks give the serial answer."""
    run = launch(3, ["-m", "mpi4py", "-m", "firecontact.conformance", name])
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout.splitlines()[-1]) == pytest.approx(_figures(_solve(_composite(), name)), rel=1e-5)


if __name__ == "__main__":
    _parallel_figures = _figures(_solve(_composite(), sys.argv[1]))
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(_parallel_figures))
