"""Tools from STL files, against the distances of the shapes that their triangles sample."""

import re

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from firecontact import InputError, read_case
from firecontact._problem.surface_obstacle import Surface

TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()


def ball(count):
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    points = np.column_stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height])
    return points[ConvexHull(points).simplices]  # These face either way.


def revolved(profile, count):
    """Turn a line of (radius, z) about the z axis, into the fans and slivers that CAD programs write."""
    angles, (radius, z) = np.arange(count) * 2 * np.pi / count, np.transpose(profile)
    rings = np.stack(
        [np.outer(radius, np.cos(angles)), np.outer(radius, np.sin(angles)), np.outer(z, np.ones(count))], -1
    )
    a, b, c, d = rings[:-1], np.roll(rings[:-1], -1, axis=1), np.roll(rings[1:], -1, axis=1), rings[1:]
    return np.concatenate([np.stack(corners, axis=2).reshape(-1, 3, 3) for corners in ((a, b, c), (a, c, d))])


def from_rectangle(points, centre, half, rounding=0.0):
    """Return the distance and the direction for the body of revolution of a rectangle with rounded corners."""
    radius = np.hypot(*points[:, :2].T)
    offset = np.column_stack([radius, points[:, 2]]) - centre
    excess = np.abs(offset) - half + rounding
    outer = np.maximum(excess, 0)
    gradient = np.sign(offset) * np.where(outer.any(axis=1)[:, None], outer, excess == excess.max(axis=1)[:, None])
    gradient /= np.linalg.norm(gradient, axis=1, keepdims=True)
    distance = np.linalg.norm(outer, axis=1) + np.minimum(excess.max(axis=1), 0) - rounding
    return distance, -np.column_stack([gradient[:, :1] * points[:, :2] / radius[:, None], gradient[:, 1]])


def cloud(reach, count=4000):
    return np.random.default_rng(0).uniform(-reach, reach, (count, 3))


@pytest.mark.parametrize("unit", [1.0, 2e-4])
def test_a_coarse_ball_is_a_sphere(unit):
    points = np.vstack([cloud(1.2), cloud(9, 200), ball(200)[:, 0]])
    points = points[np.linalg.norm(points, axis=1) > 0.5]
    lengths = np.linalg.norm(points, axis=1)
    distances, directions = Surface(unit * (ball(200) + 7)).measure(unit * (points + 7))
    # The triangles lie up to 0.02 inside it.
    assert distances / unit == pytest.approx(lengths - 1, abs=1e-6)
    assert directions == pytest.approx(-points / lengths[:, None], abs=1e-5)


ARC = np.linspace(0, np.pi / 2, 9)
TOOLS = {
    "punch": ([(0, -1), (1, -1), (1, 1), (0, 1)], (0, 0), (1, 1), 0, 1e-5, 2e-3),
    "ring": ([(0.5, -1), (1, -1), (1, 1), (0.5, 1), (0.5, -1)], (0.75, 0), (0.25, 1), 0, 1e-5, 2e-3),
    "rounded punch": (
        [(0, -1), *zip(0.7 + 0.3 * np.sin(ARC), -0.7 - 0.3 * np.cos(ARC), strict=True)]
        + [*zip(0.7 + 0.3 * np.cos(ARC), 0.7 + 0.3 * np.sin(ARC), strict=True), (0, 1)],
        (0, 0),
        (1, 1),
        0.3,
        3e-4,
        2e-2,
    ),
}


@pytest.mark.parametrize("count", [32, 60])
@pytest.mark.parametrize("name", TOOLS)
def test_turned_tools_keep_their_flats_and_have_round_rims(name, count):
    profile, centre, half, rounding, in_distance, in_direction = TOOLS[name]
    points = cloud(1.15, 20000)
    distances, directions = from_rectangle(points, centre, half, rounding)
    near = (distances > -0.03) & (distances < 0.1)
    found = Surface(revolved(profile, count) @ TURN.T).measure(points[near] @ TURN.T)
    # The sagitta is 5e-3 or 1.4e-3.
    assert np.abs(found[0] - distances[near]).max() < in_distance
    assert np.abs(found[1] @ TURN - directions[near]).max() < in_direction


def test_distance_and_direction_are_continuous():
    tool, along = Surface(ball(300) * (1, 0.6, 1.5)), np.linspace(0, 2 * np.pi, 20000)
    for scale in (0.97, 1, 1.2):
        loop = np.column_stack([np.cos(along), np.sin(along), 0 * along]) @ TURN * (1, 0.6, 1.5) * scale
        distances, directions = tool.measure(loop)
        assert np.abs(np.diff(distances)).max() < 2e-4
        assert np.abs(np.diff(directions, axis=0)).max() < 5e-3


def brick(half):
    corners = np.array(np.meshgrid(*[(-1.0, 1.0)] * 3)).reshape(3, -1).T * half
    return corners[ConvexHull(corners).simplices]


def from_brick(points, half):
    excess = np.abs(points) - half
    return np.linalg.norm(np.maximum(excess, 0), axis=1) + np.minimum(excess.max(axis=1), 0)


def test_a_brick_with_a_cavity_beside_another():
    points = cloud(4)
    triangles = np.vstack([brick([1, 2, 3]), brick([0.5, 1, 1]), brick([0.5, 0.5, 0.5]) + 3])
    hollow = np.maximum(from_brick(points, [1, 2, 3]), -from_brick(points, [0.5, 1, 1]))
    tool = Surface(triangles)
    distances, directions = tool.measure(points)
    assert distances == pytest.approx(np.minimum(hollow, from_brick(points - 3, 0.5)))
    assert tool.measure(points + distances[:, None] * directions)[0] == pytest.approx(0, abs=1e-9)
    assert tool.measure(np.empty((0, 3)))[1].shape == (0, 3)


def binary(triangles):
    records = np.zeros(len(triangles), dtype=[("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("rest", "<u2")])
    records["corners"] = triangles
    return b"solid, yet binary".ljust(80) + len(triangles).to_bytes(4, "little") + records.tobytes()


def text(triangles):
    vertices = ("".join(f"   vertex {x:e} {y:e} {z:e}\n" for x, y, z in triangle) for triangle in triangles)
    facets = "".join(f" facet normal 0 0 0\n  outer loop\n{rows}  endloop\n endfacet\n" for rows in vertices)
    return f"solid vertex of my tool\n{facets}endsolid vertex of my tool\n"


BRICK = brick([1, 2, 3.5])


@pytest.fixture
def read(tmp_path):
    def read(data, *overrides):
        (tmp_path / "tool.stl").write_bytes(data.encode() if isinstance(data, str) else data)
        (tmp_path / "case.toml").write_text(
            "mesh = { size = [1, 1, 1], cells = [1, 1, 1] }\nmaterial = { young = 1, poisson = 0 }\n"
            "contact = { boundary = 'zmax', surface = 'tool.stl' }\nstep = [{}, { contact.move = [0, 0, 1] }]"
        )
        return read_case(tmp_path / "case.toml", overrides)

    return read


@pytest.mark.parametrize(
    "data",
    [
        binary(BRICK),
        binary(BRICK[:, ::-1]) + b"\n",
        text(BRICK),
        text(BRICK).upper().replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        text(BRICK[:5]) + text(BRICK[4:]),
        binary(BRICK + np.random.default_rng(0).uniform(-1e-6, 1e-6, BRICK.shape)),
    ],
    ids=["binary", "reversed", "text", "as on Windows", "two solids", "rounded apart"],
)
def test_forms_of_a_file(read, tmp_path, data):
    problem = read(data).problem()
    tool = problem.contacts[0].obstacle
    assert tool.measure(cloud(4, 50))[0] == pytest.approx(from_brick(cloud(4, 50), [1, 2, 3.5]), abs=1e-5)
    assert problem.steps[1].contacts[0].obstacle is tool
    assert repr(tool) == repr(Surface(tmp_path / "tool.stl")) != repr(Surface(BRICK + 1))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (binary(BRICK[1:]), "the surface is open: 3 of its edges have a triangle on one side only, one of them at ("),
        (binary(np.vstack([BRICK, BRICK + (2, 4, 0)])), "the surface branches: 1 of its edges"),
        (binary(BRICK)[:-70], "the header promises 12 triangles, and there is room for 10"),
        (binary(BRICK * np.nan), "not finite"),
        (binary(0 * BRICK), "no triangle with an area"),
        (text(BRICK)[:400], "cut short"),
        (text(BRICK).replace("e+00", "e+0o", 1), "line 4: a vertex needs three numbers"),
        ("ISO-10303-21;", "not an STL file"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_bad_files(read, data, cause):
    with pytest.raises(InputError, match=f"contact.0.surface: .*tool.stl: .*{re.escape(cause)}"):
        read(data)


def test_bad_uses(read):
    with pytest.raises(InputError, match="contact.0.surface: needs a 3D mesh"):
        read(binary(BRICK), "mesh={size=[1,1], cells=[1,1]}", "contact.boundary=ymax")
    with pytest.raises(InputError, match=r"an array of the shape \(n, 3, 3\)"):
        Surface([1, 2, 3])


def test_large_flats_between_fillets_stay_flat():
    around, up = np.meshgrid(ARC, ARC)
    octant = np.stack([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)], -1).reshape(-1, 3)
    vertices = np.unique(
        ((0.2 * octant + (0.8, 0.6, 0.4)) * brick(1).reshape(-1, 1, 3)).reshape(-1, 3).round(14), axis=0
    )
    points = cloud(1.2)
    points = points[from_brick(points, (0.8, 0.6, 0.4)) > 0.1]
    distances, _ = Surface(vertices[ConvexHull(vertices).simplices]).measure(points)
    assert distances == pytest.approx(from_brick(points, (0.8, 0.6, 0.4)) - 0.2, abs=1e-7)


@pytest.mark.parametrize("count", [24, 90])
def test_a_blunt_cone_keeps_its_tip(count):
    slope, points = np.radians(20), cloud(0.6) * (1, 1, 0)
    radii = np.hypot(*points[:, :2].T)
    distances, _ = Surface(revolved([(0, 0), (1, np.tan(slope)), (0, np.tan(slope))], count)).measure(points)
    assert distances == pytest.approx(radii * np.sin(slope), abs=8e-4 * (24 / count) ** 2)
