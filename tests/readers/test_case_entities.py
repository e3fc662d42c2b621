"""What the entities of a Gmsh mesh say of its shape: polygons stay, and coarse curves are round."""

import firedrake as fd
import gmsh
import numpy as np
import pytest

import firecontact as fc
from firecontact._accuracy.cells import Cells
from firecontact._accuracy.refinement import Refinement

CASE = 'mesh.file = "part.msh"\nmaterial = [{ young = 1, poisson = 0.3 }, { young = 5, poisson = 0.3, region = 1 }]\n'


def polygon(sides):
    angles = 2 * np.pi * np.arange(sides) / sides
    points = [gmsh.model.occ.addPoint(np.cos(angle), np.sin(angle), 0) for angle in angles]
    lines = [gmsh.model.occ.addLine(*ends) for ends in zip(points, np.roll(points, -1), strict=True)]
    return gmsh.model.occ.addPlaneSurface([gmsh.model.occ.addCurveLoop(lines)])


def disc():
    return gmsh.model.occ.addDisk(0, 0, 0, 1, 1)


def in_plate(draw):
    gmsh.model.occ.fragment([(2, draw())], [(2, gmsh.model.occ.addRectangle(-2, -2, 0, 4, 4))])


def extruded(draw):
    gmsh.model.occ.extrude([(2, draw())], 0, 0, 1)


@pytest.mark.parametrize(
    ("draw", "version", "order", "size"),
    [
        (lambda: polygon(12), 4.1, 1, 3),
        (lambda: polygon(12), 2.2, 1, 3),
        (lambda: in_plate(lambda: polygon(12)), 4.1, 1, 3),
        (lambda: extruded(lambda: polygon(12)), 4.1, 1, 3),
        (disc, 4.1, 1, np.pi),
        (lambda: in_plate(disc), 4.1, 1, np.pi),
        (lambda: in_plate(disc), 2.2, 2, np.pi),
        (lambda: extruded(disc), 4.1, 1, np.pi),
    ],
    ids=[
        "12-gon",
        "12-gon in 2.2",
        "12-gon insert",
        "12-gon prism",
        "disc",
        "round insert",
        "second-order insert",
        "cylinder",
    ],
)
def test_refinement_tends_to_the_drawing(tmp_path, draw, version, order, size):
    gmsh.initialize(interruptible=False)
    try:
        options = {
            "General.Verbosity": 0,
            "Mesh.MeshSizeMin": 2,
            "Mesh.ElementOrder": order,
            "Mesh.MshFileVersion": version,
        }
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        draw()
        gmsh.model.occ.synchronize()
        d = gmsh.model.getDimension()
        for _, entity in gmsh.model.getEntities(d):
            gmsh.model.addPhysicalGroup(d, [entity], entity)
        outer = [abs(entity) for _, entity in gmsh.model.getBoundary(gmsh.model.getEntities(d))]
        gmsh.model.addPhysicalGroup(d - 1, outer if version == 2.2 or d == 3 else outer[:1])
        gmsh.model.mesh.generate(d)
        gmsh.write(str(tmp_path / "part.msh"))
    finally:
        gmsh.finalize()
    (tmp_path / "case.toml").write_text(CASE)
    problem = fc.read_case(tmp_path / "case.toml").problem()
    refinement = Refinement(problem, Cells(problem.mesh))
    for _ in range(4 if d == 2 else 1):
        refinement.refine(np.ones(len(refinement.cells), dtype=bool))
    found = fd.assemble(1 * fd.dx(1, domain=refinement.problem().mesh))
    assert found == pytest.approx(size, rel=1e-12 if size == 3 else 5e-3 if d == 2 else 0.04)  # Unrefined, 0.13
