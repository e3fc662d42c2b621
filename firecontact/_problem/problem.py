"""The contact problem on a Firedrake mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from firecontact._errors import InputError, suggest
from firecontact._parallel import extremes
from firecontact._problem.conditions import Boundary, Contact, Support, Traction
from firecontact._problem.elasticity import Material
from firecontact._problem.obstacles import Obstacle
from firecontact._problem.values import at_centroids, scalar, vector


@dataclass(frozen=True, eq=False)
class Problem:
    """An elastic body with its loads, supports and obstacles.

    Materials and loads are numbers, Constants, Functions or UFL. Sides that no entry names are free.
    `boundary_names` maps names to the mesh's boundary markers.
    """

    mesh: Any
    young: Any
    poisson: Any
    _: KW_ONLY
    body_force: Any = None
    supports: Sequence[Support] = ()
    tractions: Sequence[Traction] = ()
    contacts: Sequence[Contact] = ()
    plane: str = "strain"
    boundary_names: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_mesh(self.mesh)
        if self.plane not in ("strain", "stress"):
            raise InputError(f"plane must be 'strain' or 'stress', not {self.plane!r}")
        if self.plane == "stress" and self.dimension == 3:
            raise InputError("plane = 'stress' needs a 2D mesh")
        for name, kind in (("supports", Support), ("tractions", Traction), ("contacts", Contact)):
            entries = getattr(self, name)
            if not isinstance(entries, Sequence) or not all(isinstance(entry, kind) for entry in entries):
                raise InputError(f"{name} must be a list of firecontact.{kind.__name__}, not {entries!r}")
            object.__setattr__(self, name, tuple(entries))
        self._cell_materials  # noqa: B018 (reading them checks them)
        vector(self.body_force, self.dimension, "body_force")
        self._check_conditions()

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return int(self.mesh.geometric_dimension)

    @cached_property
    def material(self) -> Material:
        """Hooke's law of the body, as UFL."""
        return Material(scalar(self.young, "young"), scalar(self.poisson, "poisson"), self.dimension, self.plane)

    @cached_property
    def bounding_box(self) -> np.ndarray:
        """The lowest and the highest corner, as two rows."""
        return np.array([extremes(self.mesh.comm, axis) for axis in self.mesh.coordinates.dat.data_ro.T]).T

    @cached_property
    def _cell_materials(self) -> tuple[Any, Any]:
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

    def _check_conditions(self) -> None:
        held: dict[int, set[str]] = {}
        for support in self.supports:
            vector(support.value, self.dimension, "support.value")
            for marker in self._markers(support.boundary, "support.boundary"):
                held.setdefault(marker, set()).update(self._components(support))
        for traction in self.tractions:
            self._markers(traction.boundary, "traction.boundary")
            vector(traction.value, self.dimension, "traction.value")
        names = {marker: name for name, marker in self.boundary_names.items()}
        for contact in self.contacts:
            if not isinstance(contact.obstacle, Obstacle):
                raise InputError(f"an obstacle is a Gap, Plane, Sphere or SignedDistance, not {contact.obstacle!r}")
            contact.obstacle.distance(fd.SpatialCoordinate(self.mesh))
            for marker in self._markers(contact.boundary, "contact.boundary"):
                if "normal" in held.get(marker, ()) or len(held.get(marker, ())) >= self.dimension:
                    raise InputError(
                        f"contact.boundary: {names.get(marker, marker)!r} is both fixed by a support and in contact"
                    )


def _check_mesh(mesh: Any) -> None:
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"mesh must be a Firedrake mesh, not {mesh!r}")
    cell = mesh.ufl_cell()
    if cell.cellname not in ("triangle", "tetrahedron") or mesh.geometric_dimension != cell.topological_dimension:
        raise InputError(
            f"the mesh has {cell.cellname} cells in {mesh.geometric_dimension}D. "
            "It needs triangles in 2D or tetrahedra in 3D."
        )
    element = mesh.coordinates.ufl_element()
    if element.degree() != 1 or element.family() != "Lagrange":
        raise InputError(
            "the mesh is curved (second-order) or periodic. It needs straight cells: mesh it with order 1."
        )
