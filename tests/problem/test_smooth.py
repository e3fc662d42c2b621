"""The smooth surface through facets, against the shapes that they were sampled from."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.transform import Rotation

import firecontact as fc
from firecontact._problem.smooth import SmoothSurface


def sampled(points, facets, outwards, curved_nodes=None):
    """Return the facets' centroids lifted to the smooth surface, its normals there, and the centroids."""
    corners, d = points[facets], points.shape[1]
    edges = corners[:, 1:] - corners[:, :1]
    normal = edges[:, 0, ::-1] * [1, -1] if d == 2 else np.cross(edges[:, 0], edges[:, 1])
    centroids = corners.mean(axis=1)
    normal *= (np.sign((normal * outwards(centroids)).sum(axis=1)) / np.linalg.norm(normal, axis=1))[:, None]
    surface = SmoothSurface(corners, facets, normal, curved_nodes)
    offset, normals = surface.at(np.arange(len(facets)), np.full((len(facets), d), 1 / d))
    return centroids + offset, normals, centroids


def chain(count):
    return np.column_stack([np.arange(count - 1), np.arange(1, count)])


def on_circle(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def test_an_uneven_arc_is_exact_up_to_its_ends():
    angles = np.cumsum(np.random.default_rng(0).uniform(0.1, 0.5, 9))
    points, normals, _ = sampled(3 * on_circle(angles), chain(9), lambda x: x)
    assert points == pytest.approx(3 * normals, abs=1e-9)


def test_curved_nodes_make_a_square_a_circle():
    corners, middles = on_circle(np.pi / 2 * np.arange(5)), on_circle(np.pi / 2 * (np.arange(4) + 0.5))
    nodes = np.stack([(corners[1:] + corners[:-1]) / 2, middles], axis=1)
    assert sampled(corners, chain(5) % 4, lambda x: x, nodes)[0] == pytest.approx(middles, abs=1e-9)


def test_a_long_flat_stays_flat_between_its_fillets():
    fillet = on_circle(np.linspace(0, np.pi / 2, 7))
    outline = np.vstack([fillet + [10, 0], fillet[::-1] * [-1, 1] - [10, 0]])
    points, _, _ = sampled(outline, chain(14), lambda x: x)
    assert points[6] == pytest.approx([0, 1], abs=1e-6)
    assert np.linalg.norm(points[:6] - [10, 0], axis=1) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("degrees", [5, 20, 60])
def test_the_tip_of_a_wedge_is_kept(degrees):
    x = np.linspace(-1, 1, 13)
    outline = np.column_stack([x, -abs(x) * np.tan(np.radians(degrees / 2))])
    points, _, centroids = sampled(outline, chain(13), lambda x: [0, 1])
    assert points == pytest.approx(centroids, abs=1e-9)


def extruded(outline, rows, random):
    """Return the points and triangles of a band along an outline, with its inner rows of points out of line."""
    depths = np.arange(rows + 1) + random.uniform(-0.2, 0.2, (len(outline), rows + 1)) * (
        np.arange(rows + 1) % rows > 0
    )
    points = np.column_stack([np.repeat(outline, rows + 1, axis=0), depths.ravel()])
    low = np.arange(len(points)).reshape(depths.shape)[:-1, :-1].ravel()
    return points, np.vstack([np.c_[low, low + 1, low + rows + 1], np.c_[low + 1, low + rows + 2, low + rows + 1]])


@pytest.mark.parametrize("rows", [0, 1, 3])
@pytest.mark.parametrize(
    "degrees",
    [[20, -10], [30, 0, 0, -30], [0, 0, -15, -30, -30], [0, -25, 0], [0, 20, 0, -20, 0], [10, -10, 10, -10, 10]],
    ids=["roof", "chamfered sole", "chamfered kink", "step", "land", "saw"],
)
def test_blunt_kinks_that_do_not_turn_alike_are_kept(degrees, rows):
    random = np.random.default_rng(2)
    steps = on_circle(np.radians(degrees)) * random.uniform(0.5, 1.5, (len(degrees), 1))
    outline = np.cumsum([[0, 0], *steps], axis=0)
    points, facets = extruded(outline, rows, random) if rows else (outline, chain(len(outline)))
    lifted, _, centroids = sampled(points, facets, lambda x: np.eye(points.shape[1])[1])
    assert lifted == pytest.approx(centroids, abs=1e-9)


def test_the_blunt_tip_between_two_short_arcs_is_kept():
    arc = on_circle(np.radians([75, 70, 65])) - on_circle(np.radians([75]))
    outline = np.vstack([arc[:0:-1] * [-1, 1], arc])
    points = sampled(outline, chain(5), lambda x: [0, 1])[0]
    assert abs(points[1:3]) == pytest.approx(abs(arc[[1, 1]] / 2), abs=2e-3)


def test_a_fillet_between_flats_of_two_facets_is_round():
    outline = np.vstack([[[1, -2], [1, -1]], on_circle(np.linspace(0, np.pi / 2, 4)), [[-1, 1], [-2, 1]]])
    points, _, centroids = sampled(outline, chain(8), lambda x: [1, 1])
    assert np.linalg.norm(points[2:5], axis=1) == pytest.approx(1, abs=1e-9)
    assert points[[0, 1, 5, 6]] == pytest.approx(centroids[[0, 1, 5, 6]], abs=1e-9)


def test_a_sphere_of_random_points_is_exact():
    golden = np.pi * (3 - np.sqrt(5)) * np.arange(300)
    z = np.linspace(-0.997, 0.997, 300)
    points = np.column_stack([on_circle(golden) * np.sqrt(1 - z**2)[:, None], z])
    lifted, normals, _ = sampled(points, ConvexHull(points).simplices, lambda x: x)
    assert lifted == pytest.approx(normals, abs=1e-7)


@pytest.mark.parametrize(("rows", "length", "taper"), [(2, 1, 0), (2, 30, 0), (8, 2, 0), (8, 2, 0.1)])
def test_a_turned_cylinder_or_cone_is_right_far_below_the_sagitta(rows, length, taper):
    random = np.random.default_rng(1)
    angle, z = np.meshgrid(np.linspace(0, 3, 13), np.linspace(0, 1, rows))
    angle[:, 1:-1] += random.uniform(-0.07, 0.07, angle[:, 1:-1].shape)
    z[1:-1] += random.uniform(-0.03, 0.03, z[1:-1].shape)
    facets = Delaunay(np.column_stack([angle.ravel(), 2 * z.ravel()])).simplices
    z = length * z.ravel()
    turn = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
    points = np.column_stack([on_circle(angle.ravel()) * (1 + taper * z)[:, None], z]) @ turn.T
    lifted, normals, _ = sampled(points, facets, lambda x: (x @ turn * [1, 1, 0]) @ turn.T)
    lifted, normals, sagitta = lifted @ turn, normals @ turn, 0.25**2 / 8
    error = np.linalg.norm(lifted[:, :2], axis=1) - 1 - taper * lifted[:, 2]
    assert abs(error).max() < (1e-2 if taper else 1e-3) * sagitta
    assert normals[:, 2] == pytest.approx(-taper / np.hypot(1, taper), abs=2e-3 if taper else 2e-5)


@pytest.mark.parametrize("segments", [12, 24, 96])
@pytest.mark.parametrize("length", [0.01, 0.3, 1, 30])
def test_a_cylinder_that_is_one_facet_long_stays_straight(segments, length):
    here, turn = np.arange(segments), Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()
    there, circle = (here + 1) % segments, on_circle(2 * np.pi * here / segments)
    points = np.vstack([np.column_stack([circle, np.full(segments, z)]) for z in (0, length)]) @ turn.T
    facets = np.vstack([np.c_[here, there, there + segments], np.c_[here, there + segments, here + segments]])
    lifted = sampled(points.round(9), facets, lambda x: (x @ turn * [1, 1, 0]) @ turn.T)[0] @ turn
    assert np.linalg.norm(lifted[:, :2], axis=1) == pytest.approx(1, abs=1e-3 * (np.pi / segments) ** 2 / 2)


def test_an_ellipse_converges_faster_than_its_chords():
    errors = []
    for count in (32, 64):
        points = on_circle(2 * np.pi * np.arange(count) / count) * [2, 1]
        lifted = sampled(points, chain(count + 1) % count, lambda x: x)[0]
        errors.append(abs(np.linalg.norm(lifted / [2, 1], axis=1) - 1).max())
    assert errors[1] < errors[0] / 7 and errors[1] < 0.1 * (np.pi / 64) ** 2 / 2


@pytest.mark.parametrize(
    ("lengths", "kinks", "is_curve"),
    [
        ([1, 1, 1], [30, 30], True),
        ([0.3, 2, 0.3], [20, 20], False),
        ([1, 2, 0.7, 1.5, 0.5], [25, 12, 30, 18], False),
        ([9, 1, 1, 1, 9], [15, 30, 30, 15], True),
    ],
    ids=["an arc", "two chamfers", "a polygon", "a fillet between flats"],
)
@pytest.mark.parametrize("d", [2, 3])
def test_only_a_run_that_turns_alike_is_a_curve(lengths, kinks, is_curve, d):
    headings = np.radians(np.sum(kinks) / 2 - np.cumsum([0, *kinks]))
    points = np.cumsum([[0, 0], *np.array(lengths)[:, None] * on_circle(headings)], axis=0)
    facets, count = chain(len(points)), len(points)
    if d == 3:
        points = np.vstack([np.column_stack([points, np.full(count, z)]) for z in (0, 1)])
        facets = np.vstack(
            [np.column_stack([facets, facets[:, 1] + count]), np.column_stack([facets + count, facets[:, 0]])]
        )
    lifted, _, centroids = sampled(points, facets, lambda x: [0, 1, 0][:d])
    assert (abs(lifted - centroids).max() > 1e-9) == is_curve


def test_an_ellipse_of_24_facets_is_a_curve():
    lifted = sampled(on_circle(np.arange(24) * np.pi / 12) * [2, 1], chain(25) % 24, lambda x: x)[0]
    assert np.linalg.norm(lifted / [2, 1], axis=1) == pytest.approx(1, abs=3e-3)  # The facets are 9e-3 off.


@pytest.mark.parametrize(
    "profile", [[(-1, 0.18), (0, 0), (1, 0.18)], [(-1, 0.4), (-0.8, 0.25), (0, 0), (0.3, 0), (1, 0.4)]]
)
def test_a_blunt_wedge_from_an_stl_file_keeps_its_flats(profile):
    points = np.array([(x, y, z) for x, z in [*profile, (1, 1), (-1, 1)] for y in (-1, 1)], dtype=float)
    x, z = (np.add(profile[1:], profile[:-1]) / 2).T
    tool = fc.Surface(points[ConvexHull(points).simplices])
    assert tool.measure(np.column_stack([x, 0.1 + 0 * x, z]))[0] == pytest.approx(0, abs=1e-12)
