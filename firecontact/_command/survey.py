"""What `firecontact inspect` finds in a mesh, a phase map, a tool or a case: lines of text, and panels to draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from firecontact._case import Case
from firecontact._case.box import Box
from firecontact._case.box_fit import box_warnings, cell_fits
from firecontact._case.part import Part, make_part
from firecontact._case.pieces import piece_count, settle
from firecontact._case.sets import boundary_catalogue, find_skin, region_catalogue
from firecontact._case.sides import ContactEntry, SupportEntry, TractionEntry
from firecontact._case.slicing import sizes
from firecontact._command.outlines import obstacle_outline
from firecontact._command.panels import MapPanel, Mark, MeshPanel
from firecontact._readers.elements import NamedSet, point_text
from firecontact._readers.mesh_files import read_mesh
from firecontact._readers.phases import PhaseMap
from firecontact._readers.simplex_mesh import SimplexMesh
from firecontact._readers.stl import close_surface, read_stl
from firecontact._report.wording import one_line
from firecontact._runtime.errors import InputError

_MOST_PHASES = 30
# A larger box is drawn with fewer cells.
_MOST_BOX_CELLS = 10**6


@dataclass
class Survey:
    """The text and the panels so far."""

    lines: list[str] = field(default_factory=list)
    panels: list[MeshPanel | MapPanel] = field(default_factory=list)

    def table(self, heading: str, rows: Sequence[Sequence[str]]) -> None:
        """Add a heading, and rows with aligned columns."""
        rows = [[one_line(cell, 400) for cell in row] for row in rows] or [["none"]]
        widths = [min(max(map(len, column)), 44) for column in zip(*rows, strict=True)]
        self.lines += [heading, *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]

    def add_mesh(self, mesh: SimplexMesh) -> None:
        d, skin = mesh.dimension, find_skin(mesh.points, mesh.cells)
        regions, boundaries = region_catalogue(mesh), boundary_catalogue(mesh, np.ones(len(mesh.cells), bool), skin, [])
        simplices = f"{len(mesh.cells):,} {'triangles' if d == 2 else 'tetrahedra'}"
        split = "" if mesh.made_of == simplices else f", from {mesh.made_of}"
        rows = [
            ("cells", simplices + split),
            ("vertices", f"{np.count_nonzero(np.bincount(mesh.cells.ravel())):,}"),
            ("extent", _extent(mesh.bounds)),
            (_MEASURES[d], f"{sizes(mesh.points[mesh.cells]).sum():.6g}"),
            ("pieces", f"{piece_count(len(mesh.cells), skin.joints):,}"),
            *(("note", note) for note in mesh.notes),
        ]
        self.table(f"{mesh.format} mesh in {d}D", rows)
        self.table("Regions", [_set_row(s, mesh.points[mesh.cells[s.members]], "cell") for s in regions.sets])
        self.table("Boundaries", [_set_row(s, mesh.points[skin.facets[s.members]], "facet") for s in boundaries.sets])
        usable = {key for group in regions.sets + boundaries.sets for key in (group.name, group.number)}
        declared = [*mesh.facet_sets, *mesh.node_sets, *(group for _, group in mesh.other_sets)]
        unusable = {
            _title(group): boundaries.faults[key]
            for group in declared
            if (key := group.name or group.number) not in usable and key in boundaries.faults
        }
        if unusable:
            self.table("Sets that are neither", list(unusable.items()))

        blank = MeshPanel("", mesh.points, mesh.cells, skin.facets, skin.owners)
        # The sides of the bounding box would hide the file's own sets.
        own = boundaries.declared or boundaries.sets
        self.panels += [
            replace(blank, title="Regions", marks=[Mark(_title(s), cells=s.members) for s in regions.sets]),
            replace(blank, title="Boundaries", marks=[Mark(_title(s), facets=s.members) for s in own]),
        ]

    def add_map(self, phases: PhaseMap) -> None:
        values, counts = np.unique(phases.grid, return_counts=True)
        common = np.sort(np.argsort(-counts, kind="stable")[:_MOST_PHASES])
        names = {int(values[k]): phases.describe(values[k : k + 1]) for k in common}
        rows = [
            (f"phase {name}", f"{counts[k]:,} points", f"{counts[k] / phases.grid.size:.2%}")
            for name, k in zip(names.values(), common, strict=True)
        ]
        if len(values) > len(common):
            rows.append((f"and {len(values) - len(common):,} more", "Threshold it first.", ""))
        self.table(f"Phase map of {' × '.join(map(str, phases.grid.shape))} points", rows)
        self.panels.append(MapPanel(phases.grid, names))

    def add_tool(self, path: Path) -> None:
        surface = close_surface(read_stl(path))
        bounds = np.array([surface.points.min(axis=0), surface.points.max(axis=0)])
        rows = [
            ("triangles", f"{len(surface.triangles):,}"),
            ("extent", _extent(bounds)),
            ("use", "as the `surface` of a [[contact]]. To solve it as a body, mesh its volume first."),
        ]
        self.table("Closed STL surface", rows)
        self.panels.append(MeshPanel("Surface", surface.points, np.empty((0, 4), int), surface.triangles, np.empty(0)))

    def add_case(self, case: Case) -> None:
        filling, domain, sides = case._filling, case._filling.domain, case._sides
        if domain.file:
            self.add_mesh(read_mesh(domain.file))
        if domain.phases:
            self.add_map(domain.phases)
        part, cells, warnings = _drawable(case)
        model = {"strain": "plane strain", "stress": "plane stress"}.get(domain.plane, "body of revolution")
        rows = [
            ("model", model if domain.dimension == 2 else "3D"),
            ("cells", f"{cells:,}"),
            ("extent", _extent(domain.bounds)),
            ("steps", str(len(case._ends))),
        ]
        self.table(f"Case {one_line(case.title, 200)}", rows)
        if not domain.file:
            self.table("Sides", [(", ".join(key for key in part.boundaries.markers if isinstance(key, str)),)])

        blank = MeshPanel("", part.points, part.cells, part.facets, part.owners)
        self.panels.append(replace(blank, title="Materials", marks=self._materials(case, part)))
        self.panels.append(replace(blank, title="Supports, loads and obstacles", marks=self._conditions(case, part)))
        warnings = [*(note for note in domain.notes if not note.startswith("mesh.file")), *warnings, *sides.warnings]
        if warnings or filling.warnings:
            self.table("Warnings", [(warning,) for warning in warnings + (filling.warnings or [])])

    def _conditions(self, case: Case, part: Part) -> list[Mark]:
        marks, rows, sides = [], [], case._sides

        def on_boundary(place: str, entry: SupportEntry | TractionEntry | ContactEntry, text: str) -> Mark:
            facets = part.facets_of(entry.markers)
            size = f"{_MEASURES[part.dimension - 1]} {sizes(part.points[part.facets[facets]]).sum():.6g}"
            rows.append((place, entry.name, size, text))
            return Mark(f"{place}: {entry.name}", facets=facets)

        for index, support in enumerate(sides.supports):
            text = f"holds {', '.join(support.components)} at {point_text(support.value)}"
            marks.append(on_boundary(f"support.{index}", support, text))
        for index, traction in enumerate(sides.tractions):
            text = point_text(traction.value) if isinstance(traction.value, tuple) else f"pressure {traction.value:g}"
            marks.append(replace(on_boundary(f"traction.{index}", traction, text), arrows=_arrows(part, traction)))
        for index, contact in enumerate(sides.contacts):
            outline = obstacle_outline(contact.obstacle, part, part.facets_of(contact.markers))
            marks.append(replace(on_boundary(f"contact.{index}", contact, _contact_text(contact)), lines=outline))
            if contact.obstacle.partner:
                marks.append(Mark(f"contact.{index}: against", facets=part.facets_of(contact.obstacle.partner)))
        for force in case._filling.forces:
            places, regions = part.cell_data()
            chosen = places[case._filling.selected(force, places, regions)]
            rows.append((force.place, "", _counted(len(chosen), "cell"), point_text(force.values)))
            marks.append(Mark(force.place, arrows=np.stack([chosen, np.broadcast_to(force.values, chosen.shape)], 1)))
        for index, probe in enumerate(case._probes):
            rows.append((f"probe.{index}", probe.name or "", "", f"at {point_text(probe.point)}"))
            marks.append(Mark(f"probe.{index}" + (f": {probe.name}" if probe.name else ""), point=probe.point))
        self.table("Supports, loads, contacts and probes", rows)
        return marks

    def _materials(self, case: Case, part: Part) -> list[Mark]:
        owners, marks, rows = case._filling.owners(*part.cell_data()), [], []
        volumes = sizes(part.points[part.cells])
        for index, entry in enumerate(case._filling.materials):
            if np.isnan(entry.values[0]):
                rows.append((entry.place, "void", ""))
                continue
            text = "E = {:g}, ν = {:g}".format(*entry.values)
            rows.append((entry.place, text, f"{_MEASURES[part.dimension]} {volumes[owners == index].sum():.6g}"))
            marks.append(Mark(f"{entry.place}: {text}", cells=np.flatnonzero(owners == index)))
        self.table("Materials", rows)
        return marks


_MEASURES = {1: "length", 2: "area", 3: "volume"}


def _drawable(case: Case) -> tuple[Part, int, list[str]]:
    """Return the cells to draw, the number of those that would be solved, and warnings."""
    shape = case._shape
    if isinstance(shape, Part):
        try:
            part, warnings = settle(shape, case._filling, case._ends)
        except InputError as error:
            # The picture helps to find the piece.
            part, warnings = shape, [f"solving would stop: {error}"]
        return part, part.cell_count, warnings + box_warnings(case._fits or [])
    factor = max((shape.cell_count / _MOST_BOX_CELLS) ** (1 / shape.dimension), 1)
    mesh = Box(shape.size, tuple(max(int(count / factor), 1) for count in shape.cells)).mesh()
    part = make_part(mesh, np.ones(len(mesh.cells), dtype=bool), region_catalogue(mesh).mark([]), [])
    coarser = [f"the picture and the materials' shares are those of {part.cell_count:,} cells"] if factor > 1 else []
    fits = [] if coarser else cell_fits(case._filling, part.points[part.cells], part.cell_markers)
    return part, shape.cell_count, coarser + box_warnings(fits)


def _extent(bounds: np.ndarray) -> str:
    # What is left of zero by rounding is shown as zero.
    low, high = np.where(np.abs(bounds) < 1e-12 * np.abs(bounds).max(), 0.0, bounds)
    return f"{point_text(low)} to {point_text(high)}"


def _title(group: NamedSet) -> str:
    return " = ".join(str(key) for key in (group.name, group.number) if key is not None)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _set_row(group: NamedSet, corners: np.ndarray, noun: str) -> tuple[str, ...]:
    bounds = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
    size = f"{_MEASURES[corners.shape[1] - 1]} {sizes(corners).sum():.6g}"
    return _title(group), _counted(len(corners), noun), size, _extent(bounds)


def _contact_text(entry: ContactEntry) -> str:
    kind, width = entry.obstacle.kind, entry.obstacle.arguments.get("width", entry.obstacle.arguments.get("gap"))
    words = [] if kind == "gap" else [kind + ", inside" * bool(entry.obstacle.arguments.get("inside"))]
    words += [] if width is None else [f"gap {width:g}"]
    words += [f"friction {entry.friction:g}"] if entry.friction else []
    words += [f"{key} {point_text(value)}" for key, value in (("move", entry.move), ("force", entry.force)) if value]
    return ", ".join(words)


def _arrows(part: Part, traction: TractionEntry) -> np.ndarray:
    """Return the place and the direction (n, 2, d) of a traction on each facet."""
    facets = part.facets_of(traction.markers)
    places = part.points[part.facets[facets]].mean(axis=1)
    vectors = traction.value if isinstance(traction.value, tuple) else -traction.value * part.area_vectors(facets)
    return np.stack([places, np.broadcast_to(vectors, places.shape)], axis=1)
