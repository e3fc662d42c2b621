"""The contact problem on a Firedrake mesh."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import firedrake as fd
import numpy as np

from firecontact._problem.conditions import Contact, LoadStep, Pressure, Probe, Support, Traction
from firecontact._problem.elasticity import Material
from firecontact._problem.mesh_check import check_kind_of_mesh
from firecontact._problem.obstacles import Against, Boundary, Obstacle
from firecontact._problem.origin import Origin
from firecontact._problem.values import at_centroids, constant_value, in_cells, scalar, vector
from firecontact._runtime.errors import InputError, suggest
from firecontact._runtime.parallel import extremes
from firecontact._runtime.types import Expression, Function, Mesh, UserValue
from firecontact._runtime.versions import check_installation

# What a load step, or one call of `Solver.solve`, can replace.
LOADS = ("body_force", "supports", "tractions", "contacts")
_LISTS = {"supports": Support, "tractions": Traction, "contacts": Contact, "probes": Probe, "steps": LoadStep}


@dataclass(frozen=True, eq=False)
class Problem:
    """Elastic bodies with their loads, supports and obstacles.

    Materials and loads are numbers, Constants, Functions or UFL. Sides that no entry names are free.
    `boundary_names` maps names to the mesh's boundary markers. `curved_nodes` (n, 2, d) pairs the midpoints of straight
    boundary edges with the points of the true surface above them, as a second-order mesh gives them.
    `mesh_order` is 2 if the mesh was made of second-order elements. A solve with degree 1 then warns.
    Without `rounding`, every side is taken as its flat facets, even where they seem to sample a curve.
    """

    mesh: Mesh
    young: UserValue
    poisson: UserValue
    _: KW_ONLY
    body_force: UserValue = None
    supports: Sequence[Support] = ()
    tractions: Sequence[Traction] = ()
    contacts: Sequence[Contact] = ()
    plane: str = "strain"
    boundary_names: Mapping[str, int] = field(default_factory=dict)
    probes: Sequence[Probe] = ()
    steps: Sequence[LoadStep] = ()
    curved_nodes: np.ndarray | None = field(default=None, repr=False)
    mesh_order: int = field(default=1, repr=False)
    rounding: bool = field(default=True, repr=False)
    _origin: Origin | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_installation()
        check_kind_of_mesh(self.mesh)
        self._check_plane()
        for name, kind in _LISTS.items():
            entries = getattr(self, name)
            if not isinstance(entries, Sequence) or not all(isinstance(entry, kind) for entry in entries):
                raise InputError(f"{name} must be a list of firecontact.{kind.__name__}, not {entries!r}")
            object.__setattr__(self, name, tuple(entries))
        self._cell_materials  # noqa: B018 (reading them checks them)
        self._check_loads()
        for probe in self.probes:
            self._constant_vector(probe.point, "probe.point")
        if self.curved_nodes is not None and np.shape(self.curved_nodes)[1:] != (2, self.dimension):
            raise InputError(f"curved_nodes must be an array of the shape (n, 2, {self.dimension})")
        if self.mesh_order not in (1, 2):
            raise InputError(f"mesh_order must be 1 or 2, not {self.mesh_order!r}")
        if not isinstance(self.rounding, bool | np.bool_):
            raise InputError(f"rounding must be True or False, not {self.rounding!r}")
        self._step_ends()

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return int(self.mesh.geometric_dimension)

    @cached_property
    def material(self) -> Material:
        """Hooke's law of the body, as UFL."""
        young, poisson = (in_cells(scalar(getattr(self, name), name, self._x), name) for name in ("young", "poisson"))
        return Material(young, poisson, self.dimension, self.plane)

    @property
    def girth(self) -> Expression:
        """The factor of every integrand: 2πx in a body of revolution, and otherwise 1."""
        return 2 * np.pi * self._x[0] if self.plane == "axisymmetric" else 1

    @property
    def _has_friction(self) -> bool:
        return any(contact.friction for contact in self.contacts)

    @property
    def _x(self) -> Expression:
        return fd.SpatialCoordinate(self.mesh)

    @cached_property
    def bounding_box(self) -> np.ndarray:
        """The lowest and the highest corner, as two rows."""
        return np.array([extremes(self.mesh.comm, axis) for axis in self.mesh.coordinates.dat.data_ro.T]).T

    @cached_property
    def _cell_materials(self) -> tuple[Function, Function]:
        """E and ν at the cell centroids, as Functions with checked values."""
        young = at_centroids(self.mesh, self.material.young, "young")
        poisson = at_centroids(self.mesh, self.material.poisson, "poisson")
        low, high = extremes(self.mesh.comm, young.dat.data_ro)
        if not 0 < low <= high < np.inf:
            raise InputError(f"young must be positive and finite, but takes the value {high if low > 0 else low}")
        low, high = extremes(self.mesh.comm, poisson.dat.data_ro)
        if not -1 < low <= high < 0.5:
            raise InputError(f"poisson must lie strictly between -1 and 0.5, but is {high if low > -1 else low}")
        return young, poisson

    def _markers(self, boundary: Boundary, owner: str = "boundary") -> tuple[int, ...]:
        """Return the mesh markers that a boundary stands for."""
        entries = [boundary] if isinstance(boundary, str) or not isinstance(boundary, Sequence) else boundary
        present = sorted(int(marker) for marker in self.mesh.exterior_facets.unique_markers)
        markers = set()
        for entry in entries:
            marker = self.boundary_names.get(entry) if isinstance(entry, str) else entry
            if marker is None or marker not in present:
                known = [*self.boundary_names, *map(str, present)]
                raise InputError(f"{owner}: the mesh has no boundary {entry!r}. {suggest(entry, known)}")
            markers.add(int(marker))
        if not markers:
            raise InputError(f"{owner}: the list of boundaries is empty")
        return tuple(sorted(markers))

    def _components(self, support: Support) -> tuple[str, ...]:
        """Return the directions that a support holds."""
        axes = tuple("xyz"[: self.dimension])
        if support.components is None:
            return axes
        names = [support.components] if isinstance(support.components, str) else list(support.components)
        for name in names or [""]:
            if name not in (*axes, "normal"):
                raise InputError(f"support.components: {name!r} is no component. {suggest(name, (*axes, 'normal'))}")
        return tuple(dict.fromkeys(names))

    def _step_ends(self) -> list["Problem"]:
        """Return the problem at the end of each load step. One without steps is its own end."""
        ends: list[Problem] = []
        for number, step in enumerate(self.steps):
            count = step.increments
            if count is not None and (isinstance(count, bool) or not isinstance(count, Integral) or count < 1):
                raise InputError(f"step.{number}.increments must be a whole number of at least 1, not {count!r}")
            # A copy shares the checked materials, which take a pass over the mesh.
            end = copy(ends[-1] if ends else self)
            changes = {name: getattr(step, name) for name in LOADS if getattr(step, name) is not None}
            for name, value in {**changes, "steps": ()}.items():
                if name in _LISTS and not (
                    isinstance(value, Sequence) and all(isinstance(entry, _LISTS[name]) for entry in value)
                ):
                    raise InputError(f"step.{number}.{name} must be a list of firecontact.{_LISTS[name].__name__}")
                object.__setattr__(end, name, tuple(value) if name in _LISTS else value)
            end._check_loads()
            if ends and not end._differs_in_values_alone(ends[0]):
                raise InputError(
                    f"step.{number}: from step to step, supports may differ in their values alone, and contacts in "
                    "`move` and `force`. An obstacle has a `force` in every step or in none."
                )
            ends.append(end)
        return ends or [self]

    def _differs_in_values_alone(self, other: "Problem") -> bool:
        def layout(problem: Problem) -> list[Any]:
            supports = [(problem._markers(entry.boundary), problem._components(entry)) for entry in problem.supports]
            contacts = [
                (problem._markers(entry.boundary), repr(entry.obstacle), entry.friction, entry.force is None)
                for entry in problem.contacts
            ]
            return [supports, contacts]

        return layout(self) == layout(other)

    def _check_plane(self) -> None:
        if self.plane not in ("strain", "stress", "axisymmetric"):
            raise InputError(f"plane must be 'strain', 'stress' or 'axisymmetric', not {self.plane!r}")
        if self.plane != "strain" and self.dimension == 3:
            raise InputError(f"plane = {self.plane!r} needs a 2D mesh")
        if self.plane == "axisymmetric":
            low, high = self.bounding_box[:, 0]
            if low < -1e-9 * (high - low):
                raise InputError(f"x is the radius of a body of revolution, but the mesh reaches x = {low:g}")

    def _constant_vector(self, value: UserValue, name: str) -> np.ndarray:
        """Return the present value of a vector that must be the same everywhere. None is zero."""
        found = constant_value(vector(value, self.dimension, name, self._x))
        if found is None or not np.isfinite(found).all():
            raise InputError(f"{name} must be a vector of finite numbers or Constants, not {value!r}")
        return found

    def _check_loads(self) -> None:
        d, x = self.dimension, self._x
        in_cells(vector(self.body_force, d, "body_force", x), "body_force")
        held: dict[int, set[str]] = {}
        for support in self.supports:
            in_cells(vector(support.value, d, "support.value", x), "support.value")
            for marker in self._markers(support.boundary, "support.boundary"):
                held.setdefault(marker, set()).update(self._components(support))
        for traction in self.tractions:
            self._markers(traction.boundary, "traction.boundary")
            if isinstance(traction, Pressure):
                scalar(traction.value, "traction.pressure", x)
            else:
                vector(traction.value, d, "traction.value", x)
        names = {marker: name for name, marker in self.boundary_names.items()}
        for contact in self.contacts:
            self._check_contact(contact)
            for marker in self._markers(contact.boundary, "contact.boundary"):
                if "normal" in held.get(marker, ()) or len(held.get(marker, ())) >= d:
                    raise InputError(
                        f"contact.boundary: {names.get(marker, marker)!r} is both fixed by a support and in contact"
                    )

    def _check_contact(self, contact: Contact) -> None:
        obstacle, friction = contact.obstacle, contact.friction
        if not isinstance(obstacle, Obstacle):
            raise InputError(
                f"an obstacle is a Gap, Plane, Sphere, Cylinder, Surface, SignedDistance or Against, not {obstacle!r}"
            )
        obstacle.check(self._x)
        if isinstance(friction, bool) or not isinstance(friction, Real) or not 0 <= float(friction) < np.inf:
            raise InputError(f"contact.friction must be a finite number of at least 0, not {friction!r}")
        if contact.move is not None and contact.force is not None:
            raise InputError("contact: an obstacle has a `move` or a `force`, not both")
        for name in ("move", "force"):
            value = self._constant_vector(getattr(contact, name), f"contact.{name}")
            if self.plane == "axisymmetric" and name == "force" and value[0]:
                raise InputError("contact.force: a body of revolution can be pressed along its axis alone, which is y")
        if isinstance(obstacle, Against):
            if contact.move is not None or contact.force is not None:
                raise InputError("contact: `move` and `force` are for rigid obstacles. Load the other body instead.")
            own = self._markers(contact.boundary, "contact.boundary")
            if set(own) & set(self._markers(obstacle.boundary, "contact.against")):
                raise InputError("contact.against: the two sides share facets. Give each a boundary of its own.")
