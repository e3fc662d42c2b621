"""Subproblems that keep their sparse, distributed matrices. They form nothing dense, and suit Krylov solvers."""

from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firecontact._algebra.linear import sparse_solver
from firecontact._algebra.options import PetscOptions
from firecontact._controller.subproblem import Trace
from firecontact._discrete.contact_law import ContactPoints
from firecontact._discrete.model import Load, State, apply
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Selection, Subdomain
from firecontact._plugins.settings import Settings
from firecontact._subproblems.condensed import grounds, robin_times
from firecontact._subproblems.contact_system import ContactSystem, Obstruction, WholeBodySystem, krylov_tolerance
from firecontact._subproblems.newton import solve_contact
from firecontact._subproblems.side import Side


def _add_robin(interface: Selection, robin: np.ndarray, matrix: Any) -> Any:
    if robin.ndim == 1:
        diagonal = matrix.createVecLeft()
        interface.add(diagonal, robin)
        matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD)
        return matrix
    rows = (interface.rows + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
    columns = np.zeros(interface.size, dtype=PETSc.IntType)
    for mine, theirs in interface.comm.allgather((interface.mine, rows)):
        columns[mine] = theirs
    dense = PETSc.Mat().createAIJ(matrix.sizes, matrix.getBlockSize(), comm=matrix.comm)
    dense.setValues(rows, columns, robin[interface.mine])
    dense.assemble()
    matrix.axpy(1, dense)
    return matrix


def _as_vector(x: np.ndarray, subdomain: Subdomain) -> Any:
    return PETSc.Vec().createWithArray(x, comm=subdomain.comm)


class _Assembled(Side):
    def __init__(
        self, subdomain: Subdomain, interface: Interface, robin: np.ndarray, iterative: bool, *solver_setup: Any
    ) -> None:
        super().__init__(subdomain)
        self._interface, self._robin = subdomain.select(interface.node, interface.axis), robin
        add_robin = partial(_add_robin, self._interface, robin)
        self._matrix, self._linear = sparse_solver(subdomain, add_robin, iterative, *solver_setup)
        self._x, self._b = self._matrix.createVecs()

    def _start(self, load: Load, obstruction: Obstruction, guess: np.ndarray | None) -> None:
        self._load = load[self.subdomain.cells]
        self._forces = self.subdomain.right_side(self._load)
        self._x.set(0)
        if guess is not None:
            self.subdomain.unknowns(guess[self.subdomain.cells]).copy(self._x)

    def _receive(self, other: Trace) -> None:
        self._forces.copy(self._b)
        self._datum = robin_times(self._robin, other.displacement) - other.force
        self._interface.add(self._b, self._datum)

    def _answer(self, active: np.ndarray | None = None) -> Trace:
        self._record(self._x.array_r)
        self.krylov = self._linear.iterations
        x = self._interface.read(self._x)
        return Trace(x, self._datum - robin_times(self._robin, x), active)

    def _expand(self, x: np.ndarray) -> State:
        return self.subdomain.state(_as_vector(x, self.subdomain), self._load)

    def _energy(self, x: np.ndarray) -> float:
        vector = _as_vector(x, self.subdomain)
        trace = self._interface.read(vector)
        return abs(vector.dot(self._matrix * vector) - float(trace @ robin_times(self._robin, trace)))


class RobinBulk(_Assembled):
    """The bulk with a diagonal Robin operator."""

    def solve(self, other: Trace) -> Trace:
        self._receive(other)
        self._x.axpy(1, self._linear.solve(np.zeros(self._x.local_size), self._b - self._matrix * self._x, 1e-6))
        return self._answer()


class AssembledStrip(_Assembled):
    """The strip, with Newton on all its unknowns."""

    def __init__(
        self,
        subdomain: Subdomain,
        interface: Interface,
        points: ContactPoints,
        robin: np.ndarray,
        settings: Settings,
        options: PetscOptions,
        iterative: bool,
    ) -> None:
        super().__init__(subdomain, interface, robin, iterative, "strip_", options)
        self._system = ContactSystem(
            self._matrix, self._linear, subdomain.select(points.node, points.axis), grounds(robin)
        )
        self._x, self._b = self._system.x, self._system.b
        self._settings = settings

    def _start(self, load: Load, obstruction: Obstruction, guess: np.ndarray | None) -> None:
        super()._start(load, obstruction, guess)
        self._system.obstruct(obstruction)

    def solve(self, other: Trace) -> Trace:
        self._receive(other)
        newton = solve_contact(
            self._system, self._settings.exact, 1e-2 * self._settings.tolerance
        ).require_convergence()
        self.newton += newton.steps
        self.normal, self.contact_forces = self._system.contact.read(self._x), newton.forces
        return self._answer(newton.active)


class BorderedBulk(Side):
    """The bulk whose Robin operator is the strip's own tangent stiffness, at the strip's active set.

    That operator is dense, so it is never formed: the bulk's matrix is bordered with the strip's, and the problem
    stays linear and sparse. The outer iteration then ends as soon as the active set does. Each solve corrects
    the one before, so it need not be accurate. Should the strip's sets cycle, wander or leave the body loose,
    Newton on the bordered system takes over, since it converges from anywhere.
    """

    _PATIENCE = 12

    def __init__(
        self,
        subdomain: Subdomain,
        whole: Subdomain,
        strip: Subdomain,
        interface: Interface,
        points: ContactPoints,
        settings: Settings,
        options: PetscOptions,
        iterative: bool,
    ) -> None:
        super().__init__(subdomain)
        self._whole, self._strip, self._settings = whole, strip, settings
        self._system = WholeBodySystem(whole, points, iterative, "bulk_", options)
        self._interface = whole.select(interface.node, interface.axis)
        self._strip_interface = strip.select(interface.node, interface.axis)

    def _start(self, load: Load, obstruction: Obstruction, guess: np.ndarray | None) -> None:
        self._load, self._strip_load = load[self.subdomain.cells], load[self._strip.cells]
        self._system.start(load, obstruction, guess)
        self._seen: list[bytes] = []
        self._change, self._confirmed = 1.0, False

    def solve(self, other: Trace) -> Trace:
        system = self._system
        normal = system.contact.read(system.x)
        active = system.points.touching(normal) if other.active is None else other.active
        key = active.tobytes()
        settled = self._seen[-1:] == [key]
        lost = not settled and (key in self._seen or len(self._seen) >= self._PATIENCE)
        self._seen.append(key)
        confirmed, self._confirmed = self._confirmed and settled, False
        if lost or not system.holds(active):
            solve_contact(system, self._settings.exact, 0.1 * self._settings.tolerance).require_convergence()
        elif not confirmed:
            self._correct(active, normal, settled)
            # The strip is one iteration behind, so the controller asks once more after a step that was small enough.
            self._confirmed = settled and self._change <= 0.1 * self._settings.tolerance
        self.krylov = system.solver.iterations
        self._record(system.x.array_r)
        return Trace(self._interface.read(system.x), -self._strip_force())

    def _correct(self, active: np.ndarray, normal: np.ndarray, settled: bool) -> None:
        system, points, settings = self._system, self._system.points, self._settings
        if settings.exact:
            system.contact.add(system.x, (points.gap - normal) * active)
        residual = system.imbalance(system.x)
        if not settings.exact:
            system.contact.add(residual, points.stiffness * (normal - points.gap) * active)
        step = system.step(
            residual, active, settings.exact, krylov_tolerance(settled, self._change, settings.tolerance)
        )
        system.x.axpy(-1, step)
        self._change = float(np.sqrt(abs(step.dot(residual)) / (abs(system.x.dot(system.matrix * system.x)) or 1)))

    def _strip_force(self) -> np.ndarray:
        """Return the force that holds the strip's side of the interface, at the present solution."""
        strip, load = self._strip, self._strip_load
        nodal = self._whole.nodal(self._system.x, strip.cells) + load.prescribed
        inner = apply(strip.model.stiffness[strip.cells], nodal) - strip.model.nodal_forces(strip.cells, load)
        return self._strip_interface.read(strip.forces(inner))

    def _expand(self, x: np.ndarray) -> State:
        cells = self.subdomain.cells
        nodal = self._whole.nodal(_as_vector(x, self.subdomain), cells)
        nodal += self._load.prescribed
        return self.subdomain.model.state(cells, nodal, self._load.force)

    def _energy(self, x: np.ndarray) -> float:
        vector, strip = _as_vector(x, self.subdomain), self._strip
        in_strip = strip.comm.allreduce(strip.model.stress_norm(strip.cells, self._whole.nodal(vector, strip.cells)))
        return abs(vector.dot(self._system.matrix * vector) - in_strip)
