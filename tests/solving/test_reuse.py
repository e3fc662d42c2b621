"""A Solver that is used again gives what a new one gives. Run as a script, it repeats some of that under MPI."""

import gc
import json
import resource
import sys
import warnings
import weakref
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from problems import SETTINGS, distance

import firecontact as fc
from firecontact import plugin

pytestmark = pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")


def problem_of_many_inputs():
    """Return a problem, and its inputs by name. The two `layer` moduli differ between the centroids alone."""
    mesh = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    inputs = {
        name: fd.Constant(value)
        for name, value in {
            "layer": 0.1,
            "poisson": 0.3,
            "weight": 1e-3,
            "shift": 1e-3,
            "push": 1e-3,
            "radius": 1.0,
        }.items()
    }
    for name, space in {"cells": ("DG", 0), "vertices": ("CG", 1), "edges": ("CG", 2), "real": ("R", 0)}.items():
        inputs[name] = fd.Function(fd.FunctionSpace(mesh, *space)).assign(1)
    layer = fd.conditional(abs(y - 0.5) < inputs["layer"] / 3, 0.2, 1)
    problem = fc.Problem(
        mesh,
        layer * inputs["cells"] * inputs["edges"] * inputs["real"] * (1 + x),
        inputs["poisson"],
        body_force=(0, -inputs["weight"] * inputs["vertices"]),
        supports=[fc.Support(3, (0, inputs["shift"] * x))],
        tractions=[fc.Pressure(1, inputs["push"])],
        contacts=[fc.Contact(4, fc.Sphere((0.5, 0.98 + inputs["radius"]), inputs["radius"]))],
    )
    return problem, inputs | {"coordinates": mesh.coordinates}


def worst_distance_to_new_solvers(element, seed, **settings):
    (problem, inputs), random = problem_of_many_inputs(), np.random.default_rng(seed)
    # Writing to arrays that were taken early leaves Firedrake's version counters as they are.
    arrays = {name: entry.dat.data for name, entry in inputs.items()}
    solver, distances, changes = fc.Solver(problem, **SETTINGS[element], **settings), [], []
    last = solver.solve()
    for name in random.permutation(list(inputs)):
        factors = np.random.default_rng(len(changes)).uniform(0.4, 0.8, arrays[name].shape)
        if name == "coordinates":
            inputs[name].dat.data[:] *= [1.1, 1]
        elif problem.mesh.comm.size == 1 or arrays[name].size == 1:
            arrays[name] *= factors
        else:
            inputs[name].dat.data[:] *= factors
        again = solver.solve()
        distances.append(distance(again, fc.Solver(problem, **SETTINGS[element], **settings).solve()))
        changes.append(distance(again, last))
        last = again
    assert np.median(changes) > 0.01
    return max(distances)


@pytest.mark.parametrize(
    ("element", "settings"),
    [("P1", {}), ("P2", {"linear_solver": "iterative"}), ("JM", {"enforcement": "exact"}), ("P1-CEM", {})],
    ids=str,
)
def test_any_input_may_change(element, settings):
    assert worst_distance_to_new_solvers(element, seed=len(str(settings)), **settings) < 1e-5


def test_a_layer_that_grows_between_the_centroids():
    mesh, half = fd.UnitSquareMesh(16, 16), fd.Constant(0.045)
    young = fd.conditional(abs(fd.SpatialCoordinate(mesh)[1] - 0.5) < half, 0.01, 1)
    problem = fc.Problem(mesh, young, 0.3, supports=[fc.Support(3)], contacts=[fc.Contact(4, fc.Gap(-0.01))])
    solver = fc.Solver(problem, degree=2)
    before = solver.solve()
    half.assign(0.08)
    after = solver.solve()
    assert distance(after, fc.Solver(problem, degree=2).solve()) < 1e-6 and distance(after, before) > 0.1


SCALE = fd.Constant(1)


class Scaled(plugin.Discretization):
    """A stiffness that grows with a Constant in its form, and with one that it reads as a number."""

    options = {"factor": plugin.Option(None, lambda value: value)}
    models = weakref.WeakSet()

    def model(self, problem, progress):
        space = fd.VectorFunctionSpace(problem.mesh, "CG", 1)
        u, v = (fd.sym(fd.grad(function(space))) for function in (fd.TrialFunction, fd.TestFunction))
        factor = SCALE * fd.Constant(float(self.settings["factor"]))
        self.models.add(
            model := plugin.DisplacementModel(problem, factor * fd.inner(problem.material.stress(u), v) * fd.dx)
        )
        return model


@pytest.fixture
def scaled(register, monkeypatch):
    monkeypatch.syspath_prepend(register(f"from {__name__} import Scaled", package="scaling", scaled="Scaled"))
    return "scaled"


def pressed(young=1.0, cells=8):
    mesh = fd.UnitSquareMesh(cells, cells)
    return fc.Problem(mesh, young, 0, supports=[fc.Support(3)], contacts=[fc.Contact(4, fc.Gap(-0.01))])


@pytest.mark.parametrize("linear_solver", ["direct", "iterative"])
def test_a_plugins_constants_count_and_its_old_models_are_freed_at_once(scaled, linear_solver):
    factor = fd.Constant(1)
    solver = fc.Solver(
        pressed(), discretization=scaled, factor=factor, enforcement="exact", linear_solver=linear_solver
    )
    gc.collect()
    for constant, value in (SCALE, 1), (SCALE, 2), (factor, 3), (SCALE, 1):
        constant.assign(value)
        assert solver.solve().contact.force[1] == pytest.approx(-0.01 * float(SCALE * factor), rel=1e-5)
        assert len(Scaled.models) == 1


def test_friction_is_refused_by_a_used_solver_as_by_a_new_one():
    solver = fc.Solver(pressed(cells=4), **SETTINGS["AW"])
    solver.solve()
    with pytest.raises(fc.InputError, match="cannot take friction"):
        solver.solve(contacts=[fc.Contact(4, friction=0.1)])


def refusal_of_a_moved_vertex(d, step):
    mesh = fd.UnitSquareMesh(4, 4) if d == 2 else fd.UnitCubeMesh(4, 4, 4)
    solver = fc.Solver(fc.Problem(mesh, 1, 0.3, supports=[fc.Support(1)], body_force=[0.01] * d))
    solver.solve()
    points = mesh.coordinates.dat.data
    points[(points == 0.5).all(axis=1), 0] += step
    with pytest.raises(fc.InputError) as refusal:
        solver.solve()
    return str(refusal.value)


@pytest.mark.parametrize(("d", "step", "fault"), [(2, 0.3, "inverted"), (3, 0.3, "inverted"), (2, 0.25, "flat")])
def test_a_vertex_that_passes_its_neighbour_is_refused(d, step, fault):
    message = refusal_of_a_moved_vertex(d, step)
    place = np.array(message[message.index("(") + 1 : message.index(")")].split(","), dtype=float)
    assert f"{fault} cells" in message and np.linalg.norm(place - [0.75, 0.5, 0.5][:d]) < 0.2


def test_a_mirrored_mesh_is_not_inverted():
    problem = pressed()
    problem.mesh.coordinates.dat.data[:, 0] *= -1
    assert fc.Solver(problem).solve().contact.force[1] == pytest.approx(-0.01, rel=1e-4)


def errors_on_one_rank():
    """Return what this rank raises when on_step fails on the last rank, and when a warning is an error on the first."""

    def on_step(solution):
        if fd.COMM_WORLD.rank == fd.COMM_WORLD.size - 1:
            raise OSError("the disk is full")

    with pytest.raises(OSError) as from_callback:
        fc.Solver(replace(pressed(), steps=[fc.LoadStep(1)] * 2)).solve(on_step=on_step)
    with warnings.catch_warnings(action="error", category=fc.ModelWarning), pytest.raises(fc.ModelWarning) as warned:
        fc.Solver(replace(pressed(), poisson=0.49)).solve()
    return [str(from_callback.value), str(warned.value)[:21]]


def megabytes_gained_in_a_sweep():
    young, peaks = fd.Constant(1), []
    solver = fc.Solver(pressed(young, cells=48))
    for value in range(1, 41):
        young.assign(value)
        solver.solve()
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    return peaks[-1] - peaks[9]


def test_two_ranks(mpi):
    run = mpi(2, "-m", "mpi4py", __file__, timeout=300)
    assert run.returncode == 0, run.stderr
    for gained, apart, errors, refusal in json.loads(run.stdout):
        assert gained < 10 and apart < 1e-5 and errors == ["the disk is full", "P1 displacements lock"]
        assert refusal == refusal_of_a_moved_vertex(2, 0.3)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.ModelWarning)
    own = megabytes_gained_in_a_sweep(), worst_distance_to_new_solvers("P1", 0), errors_on_one_rank()
    found = fd.COMM_WORLD.gather([*own, refusal_of_a_moved_vertex(2, 0.3)])
    if fd.COMM_WORLD.rank == 0:
        json.dump(found, sys.stdout)
