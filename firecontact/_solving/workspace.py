"""What lasts from solve to solve while the mesh, the materials and the plugin's forms stay the same."""

from dataclasses import dataclass

import numpy as np

from firecontact._accuracy.estimate import ErrorEstimator
from firecontact._contact.constraints import ContactUnknowns
from firecontact._contact.geometry import ContactGeometry
from firecontact._discrete.boundary import Boundary
from firecontact._discrete.hybridized import MixedModel
from firecontact._discrete.rigid import RigidModes
from firecontact._problem.mesh_check import check_cell_shapes
from firecontact._problem.problem import Problem
from firecontact._runtime.types import Function
from firecontact._solving.snapshot import Snapshot
from firecontact._strategies.setup import Request, Setup


@dataclass(frozen=True)
class WarmStart:
    """The last converged solution: its `nodal` displacements, its contact `force`, and its first `gaps`."""

    nodal: np.ndarray
    force: np.ndarray
    gaps: np.ndarray


class Workspace:
    """The `model` of a problem with its `boundary` and rigid `modes`, the latest `setup`, and a `warm` start."""

    def __init__(self, problem: Problem, request: Request) -> None:
        check_cell_shapes(problem.mesh)
        request.progress.say("Discretizing. A first run also compiles kernels, which takes up to a minute.")
        self.request, self.model = request, request.discretization.model(problem, request.progress)
        self.warnings = request.progress.take_warnings()
        self.boundary, self.modes = Boundary(self.model), RigidModes(self.model)
        # A plugin may have turned the moduli, or Constants of its own, into numbers or into other Functions.
        plugin = request.discretization
        attributes = [vars(owner) for owner in (plugin, *type(plugin).__mro__)]
        sources = [problem.mesh.coordinates, problem.young, problem.poisson, self.model.forms, attributes]
        self._snapshot = Snapshot(sources, problem.mesh.comm)
        self._curved_nodes = None if problem.curved_nodes is None else np.copy(problem.curved_nodes)
        self.setup: Setup | None = None
        self.warm: WarmStart | None = None
        self._estimator: ErrorEstimator | None = None

    def suits(self, problem: Problem) -> bool:
        """Say whether a problem that differs in its loads alone would get the same model. Collective."""
        model = self.model
        # The plugin of such an element may refuse friction, and must then be asked again.
        is_particular = isinstance(model, MixedModel) and model.has_vertex_patterns
        if is_particular and problem._has_friction and not model.problem._has_friction:
            return False
        nodes, earlier = problem.curved_nodes, self._curved_nodes
        return self._snapshot.is_current() and (nodes is None or earlier is None or np.array_equal(nodes, earlier))

    def prepare(self, problem: Problem, geometry: ContactGeometry, unknowns: ContactUnknowns) -> tuple[Setup, bool]:
        """Return a set-up for these conditions, and whether it is the last one unchanged, with its last solution."""
        if self.setup is not None and self.setup.serves(problem, geometry, unknowns):
            return self.setup, True
        # While it is taken out, an error or an interrupt cannot leave half a set-up behind.
        setup, self.setup = self.setup, None
        if setup is None or not setup.adapt(problem, geometry, unknowns):
            del setup
            setup = Setup(self.model, problem, geometry, unknowns, self.request)
        self.setup = setup
        return setup, False

    def error_estimator(self, stress: Function, hoop_stress: Function | None) -> ErrorEstimator:
        """Return the estimator for this model. It is built from the first stress, which shows the model's spaces."""
        if self._estimator is None:
            self._estimator = ErrorEstimator(self.model, stress, hoop_stress)
        return self._estimator
