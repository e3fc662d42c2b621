"""The keys for friction, second bodies, tools, probes and load steps, from the file to the Problem."""

import firedrake as fd
import pytest

from firecontact import Against, Cylinder, InputError, Pressure, Probe, Sphere, read_case

CASE = """
mesh = { size = [2.0, 1.0], cells = [2, 1] }
material = { young = 1, poisson = 0.3 }
body_force = { value = [0, -1] }
support = [{ boundary = "ymax", value = [0, -0.01] }, { boundary = ["XMin"], components = "x", name = "=guide" }]
traction = { boundary = "xmax", pressure = 3 }
contact = { boundary = "ymin", friction = 0.2, plane = { point = [0, 0], normal = [0, 1] } }
probe = { point = [2, 0.5], name = "tip" }
"""
STEPS = """
[[step]]
increments = 4

[[step]]
support.0.value = [0.02, -0.01]
"contact[0].move" = [0, 0.5]
body_force.value = [0, -5]

[[step]]
Traction.0.Pressure = 7
support.0.value.1 = -0.03
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(CASE + STEPS)
    return tmp_path / "case.toml"


def test_names_pressures_and_probes(path):
    problem = read_case(path, ["mesh.plane=axisymmetric"]).problem()
    assert problem.plane == "axisymmetric"
    assert [entry.name for entry in (*problem.supports, *problem.contacts)] == ["ymax", "=guide", "ymin"]
    assert problem.tractions == (Pressure((2,), 3),)
    assert problem.contacts[0].friction == 0.2
    assert problem.probes == (Probe((2, 0.5), name="tip"),)


def test_values_persist_into_later_steps(path):
    problem = read_case(path, ["step.3.contact.0.move=[0,0.25]", "step.1.increments=2"]).problem()
    assert [step.increments for step in problem.steps] == [4, 2, None, None]
    ends = problem._step_ends()
    assert [end.supports[0].value for end in ends] == [(0, -0.01), (0.02, -0.01), (0.02, -0.03), (0.02, -0.03)]
    assert [end.contacts[0].move for end in ends] == [None, (0, 0.5), (0, 0.5), (0, 0.25)]
    assert [end.tractions[0].value for end in ends] == [3, 3, 7, 7]
    assert [fd.assemble(end.body_force[1] * fd.dx) for end in ends] == pytest.approx([-2, -10, -10, -10])
    assert problem.supports[0].value == (0, -0.01)


def test_an_override_replaces_a_key_of_a_step_however_it_was_spelled(path):
    assert read_case(path, ["step.1.contact.0.move=[0,1]"]).problem().steps[1].contacts[0].move == (0, 1)


@pytest.mark.parametrize(
    ("keys", "obstacle"),
    [
        ("against='ymax'", Against((4,))),
        ("against=['ymax','xmin'], gap=0", Against((1, 4), 0.0)),
        ("sphere={center=[0,0,0], radius=9, inside=true}", Sphere((0, 0, 0), 9, inside=True)),
        ("cylinder={point=[0,-1,0], axis=[0,0,2], radius=1}", Cylinder((0, -1, 0), (0, 0, 2), 1)),
    ],
)
def test_obstacles(path, keys, obstacle):
    path.write_text("mesh = { size = [1, 1, 1], cells = [1, 1, 1] }\nmaterial = { young = 1, poisson = 0 }")
    assert read_case(path, [f"contact={{boundary='ymin', {keys}}}"]).problem().contacts[0].obstacle == obstacle


@pytest.mark.parametrize("drive", ["contact.move=[0,-3]", "step.0.contact.move=[0,-3]", "contact.force=[0,1]"])
def test_a_driven_plane_may_start_anywhere(path, drive):
    path.write_text(CASE)
    with pytest.raises(InputError, match="the whole body lies inside"):
        read_case(path, ["contact.plane.point=[0,3]"])
    read_case(path, ["contact.plane.point=[0,3]", drive])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("traction.value=[1,0]", "traction.0: has value and pressure"),
        ("traction.pressure=[1,0]", "traction.0.pressure: must be a number"),
        ("contact.friction=-0.1", "contact.0.friction: must be at least 0"),
        ("contact.against=xmax", "contact.0: has plane and against"),
        ("contact={boundary='ymin',against='ymin'}", "contact.0.against: 'ymin' is on both sides"),
        ("contact={boundary='ymin',against='xmax',move=[0,1]}", "contact.0.move: is for rigid obstacles"),
        ("contact={boundary='ymin',cylinder={}}", "contact.0.cylinder: needs a 3D mesh"),
        ("contact={boundary='ymin',sphere={center=[0,0],radius=1,inside=1}}", "inside: must be true or false"),
        ("contact.force=[0,1] contact.move=[0,1]", "contact.0: has move and force"),
        ("contact.force=[0,-1]", "contact.0.force: pulls the plane away"),
        ("mesh={size=[1,1,1],cells=[1,1,1],plane='axisymmetric'}", "mesh.plane: a body of revolution is given by"),
        ("contact.force=[1,1] mesh.plane=axisymmetric", "along its axis alone"),
        ("support.0.name=[1]", "support.0.name: must be text"),
        ("probe.point=[3,0]", "probe.0.point: lies outside the mesh"),
        ("probe.region=core", "probe.0.region: the mesh has no region 'core'"),
        ("step.increments=0", "step.0.increments: must lie between 1 and"),
        ("step.increment=2", "Did you mean 'increments'?"),
        ("step.material.young=2", "step.0.material.young: a step has no such key"),
        ("step.contact.friction=0", "step.0.contact.friction: cannot change in a step"),
        ("step.support.value=[0,0]", "Pick one by its index"),
        ("step.support.2.value=[0,0]", "the last [[support]] of the case is support.1"),
        ("step.support.0.value=[1]", "step.0.support.0.value: must be a vector of length 2"),
        ("traction=[] step.traction.pressure=1", "the case has no [[traction]]"),
        ("step.0.increments=1 step.1.contact.force=[0,1]", "step.1.contact.0.force: an obstacle has a force in every"),
        ("step=[1]", "step.0: must be a table"),
    ],
)
def test_bad_values(path, settings, expected):
    path.write_text(CASE)
    with pytest.raises(InputError) as caught:
        read_case(path, settings.split())
    assert expected in str(caught.value)
