"""Depths of overlap on plain arrays, against values that follow from the shapes."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation
from solids import (
    Solid,
    annulus,
    arc,
    circle,
    depth,
    down,
    everywhere,
    in_dimension,
    overlaps,
    polygon,
    prism,
    rectangle,
    shift,
    turn,
    up,
)

from firecontact._overlap.allowances import sagittas
from firecontact._overlap.surface import Surface

both_dimensions = pytest.mark.parametrize("d", [2, 3])
REST = shift()
FACES = {0: up}, {1: down}
WHOLE = {0: everywhere}, {1: everywhere}
BLOCK = rectangle(-2, -1, 2, 0, pieces=5)
WEDGE = polygon([(0, 0), (1, 1), (-1, 1)])
NEEDLE = polygon([(0, 0), (0.05, 1), (-0.05, 1)])


def sagittas_of(solid):
    return sagittas(Surface(solid.vertices, solid.facets, np.zeros(len(solid.facets), dtype=int)))


@both_dimensions
@pytest.mark.parametrize("sides", [FACES, WHOLE], ids=["faces", "whole"])
@pytest.mark.parametrize("push", [-0.05, 0, 1e-5, 0.05])
def test_a_tip_in_a_block(d, sides, push):
    solids = in_dimension(d, BLOCK, WEDGE)
    assert depth(solids, [REST, shift(y=-push)], sides) == pytest.approx(max(push, 0))


def test_the_place_is_the_undeformed_tip():
    (found,) = overlaps([BLOCK, WEDGE], [REST, shift(0.3, -0.05)], FACES)
    assert found.place == pytest.approx([0, 0])


@both_dimensions
@pytest.mark.parametrize("unit", [1e-6, 1, 1e3])
@pytest.mark.parametrize("distance", [0, 1e6])
def test_units_place_and_direction_do_not_matter(d, unit, distance):
    rotation = Rotation.from_rotvec([0, 0, 0.7] if d == 2 else [0.3, -0.5, 0.7]).as_matrix()[:d, :d]
    frame = unit * rotation, unit * distance * np.arange(1, d + 1)
    solids = in_dimension(d, BLOCK, WEDGE)
    for push in (0, 0.05):
        found = depth(solids, [REST, shift(y=-push)], FACES, frame=frame)
        assert found == pytest.approx(push * unit, rel=1e-6, abs=0)


@pytest.mark.parametrize("sides", [FACES, WHOLE], ids=["faces", "whole"])
def test_crossed_knife_edges_with_no_vertex_inside(sides):
    upper = prism(WEDGE, -3, 4)
    lower = Solid(upper.vertices[:, ::-1] * [1, -1, 1], upper.facets)
    # Each edge lies 0.1 below the other, and so 0.1 sin 45° from the other's flanks.
    assert depth([lower, upper], [REST, shift(y=-0.1)], sides) == pytest.approx(0.1 / np.sqrt(2), rel=1e-3)
    assert depth([lower, upper], [REST, REST], sides) == 0


@both_dimensions
def test_a_tip_right_through_a_thin_plate(d):
    solids, motions = in_dimension(d, rectangle(-2, -0.01, 3, 0), NEEDLE), [REST, shift(y=-0.3)]
    assert depth(solids, motions, FACES) == pytest.approx(0.3)


def test_a_pin_right_through_a_plate_whose_both_faces_are_named():
    solids = [rectangle(-2, -0.1, 3, 0), rectangle(0, 0, 0.2, 1)]
    # Nothing tells through which face it came. The middle of the plate is 0.05 from both, and 0.1 from the pin's walls.
    assert depth(solids, [REST, shift(y=-0.3)], WHOLE) == pytest.approx(0.1, rel=1e-4)


@both_dimensions
def test_a_half_model_shows_the_depth_of_the_whole(d):
    solids = in_dimension(d, rectangle(0, -1, 2, 0), polygon([(0, 0), (0.05, 1), (0, 1)]))
    assert depth(solids, [REST, shift(y=-0.2)], FACES) == pytest.approx(0.2)


@both_dimensions
@pytest.mark.parametrize("sides", [FACES, WHOLE], ids=["faces", "whole"])
@pytest.mark.parametrize("misalignment", [0, 1e-9, 1e-3])
def test_flush_walls_add_nothing(d, sides, misalignment):
    solids = in_dimension(d, rectangle(0, -1, 1, 0, 3), rectangle(0, 0, 1, 1, 4))
    (found,) = overlaps(solids, [REST, shift(misalignment, -1e-4)], sides)
    assert found.depth == pytest.approx(1e-4)


@pytest.mark.parametrize("push", [0, 0.03])
@pytest.mark.parametrize("whole", [False, True])
def test_a_clip_closes_on_itself(push, whole):
    lower = [(0, 0), (4, 0), (4, 1), (1, 1)]
    upper = [(1, 1.2), (2.5, 1.2), (3, 1.1), (3.01, 1.2), (4, 1.2), (4, 2), (0, 2)]
    clip = polygon(lower + upper)

    def close(points):
        return np.outer((points == (3, 1.1)).all(axis=1), [0, -0.1 - push])

    def between(pick):
        return lambda solid: pick(solid) & (whole | (abs(solid.centroids[:, 1] - 1.1) < 0.2))

    # The tip's own motion turns the body a little, which is allowed for.
    assert depth([clip], [close], ({0: between(up)}, {0: between(down)})) == pytest.approx(push, abs=2e-4)


@both_dimensions
@pytest.mark.parametrize("push", [0, 0.002, 0.03])
def test_several_layers_in_one_entry(d, push):
    leaves = [rectangle(0, -1, 1, 0, 2), rectangle(0, 0, 1, 0.01, 3), rectangle(0, 0.01, 1, 1, 4)]
    sides = {0: up, 1: up}, {1: down, 2: down}
    assert depth(in_dimension(d, *leaves), [REST, REST, shift(y=-push)], sides) == pytest.approx(push)


def test_the_far_jaw_of_a_clamp_has_not_passed_through_the_plate():
    jaws = [(-1, -2), (2, -2), (2, -1), (0, -1), (0, 0), (2, 0), (2, 1), (-1, 1)]
    solids = [rectangle(0.5, -1 - 1e-4, 3, 1e-4, 4), polygon(jaws, 3)]
    assert depth(solids, [REST, REST], ({0: up}, {1: everywhere})) == pytest.approx(1e-4)


@both_dimensions
@pytest.mark.parametrize("slide", [(10, 0), (10, -0.5), (0.5, -3)])
def test_sides_that_have_slid_apart(d, slide):
    (found,) = overlaps(in_dimension(d, BLOCK, WEDGE), [REST, shift(*slide)], FACES)
    assert found.depth == 0


@both_dimensions
@pytest.mark.parametrize("height", [0.2, 2])
def test_a_block_that_has_dropped_off_the_rim_and_brushes_the_wall(d, height):
    solids = in_dimension(d, BLOCK, rectangle(0, 0, 1, height, 3))
    found = overlaps(solids, [REST, shift(2 - 1e-3, -0.7)], FACES)
    assert max(overlap.depth for overlap in found) == pytest.approx(1e-3)


def bore(solid):
    return np.einsum("fi,fi->f", solid.normals, solid.centroids) < -1e-9


@pytest.mark.parametrize("interference", [0, 1e-6, 0.05])
def test_a_fit_is_allowed_the_sagitta_of_its_bore(interference):
    hub = polygon([*arc(2, 7), *arc(1, 7)[::-1]])
    shaft = polygon([(0, 0), *arc(1 + interference, 100)])
    sagitta = 1 - np.cos(np.pi / 28)
    found = depth([hub, shaft], [REST, REST], ({0: bore}, {1: everywhere}))
    assert max(interference - 0.15 * sagitta, 0) <= found <= interference


@pytest.mark.parametrize("seed", range(3))
def test_the_allowance_covers_an_irregular_spherical_hollow(seed):
    count = np.arange(600)
    height, angle = (count + 0.5) / 300 - 1, count * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    points += np.random.default_rng(seed).uniform(-0.03, 0.03, points.shape)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    facets = ConvexHull(points).simplices
    hollow = Solid(points, np.where(bore(Solid(points, facets))[:, None], facets, facets[:, ::-1]))
    true = 1 + np.einsum("fi,fi->f", hollow.normals, hollow.centroids)
    assert (sagittas_of(hollow) > true).all() and np.median(sagittas_of(hollow) / true) < 3
    assert not sagittas_of(Solid(points, hollow.facets[:, ::-1])).any()


def test_flats_get_no_allowance():
    step = polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    shallow_groove = polygon([(-1, -1), (1, -1), (1, 0.1), (0, 0), (-1, 0.1)], pieces=4)
    for solid in (step, shallow_groove, prism(shallow_groove, layers=2)):
        assert not sagittas_of(solid).any()


def test_curved_nodes_allow_for_a_bore_of_few_facets():
    hub, shaft = annulus(1, 2, 8), circle(1, 64)
    midpoints = hub.centroids[:8]
    nodes = np.stack([midpoints, midpoints / np.linalg.norm(midpoints, axis=1, keepdims=True)], axis=1)
    assert depth([hub, shaft], [REST, REST], WHOLE) == pytest.approx(1 - np.cos(np.pi / 8))
    assert depth([hub, shaft], [REST, REST], WHOLE, curved_nodes=nodes) == 0


@pytest.mark.parametrize("motions", [(REST, turn(3)), (turn(3), REST), (turn(3), turn(-3))])
def test_a_turned_fit_is_allowed_its_swelling(motions):
    assert depth([annulus(1, 2, 720), circle(1, 700)], motions, WHOLE) == 0


@both_dimensions
def test_a_roller_is_allowed_its_swelling_and_little_more(d):
    floor, roller = rectangle(-2, -2, 2, -1), circle(1, 360)
    solids = [floor, roller] if d == 2 else [prism(floor, 0, 50), prism(roller, 0, 50)]
    swelling = np.radians(3) ** 2 / 2
    assert depth(solids, [REST, turn(3)], FACES) == 0
    # It is allowed the swelling of its diameter, and sinks in by that of its radius.
    sunk = depth(solids, [shift(y=0.01), turn(3)], FACES)
    assert sunk == pytest.approx(0.01 - swelling, rel=1e-3)


def test_the_tip_of_a_bent_cantilever_is_allowed_most_of_its_swelling():
    beam, wall = rectangle(0, -0.5, 20, 0.5, 20), rectangle(20, -3, 21, 3)

    def bend(points):
        x, y = points.T
        return 0.05 / 20 * np.column_stack([-x * y, x**2 / 2])

    # Linear theory leaves the tip where it was along the beam, and a real one draws back by Lθ²/6. The allowance is
    # that of the mean rotation θ/2, which is Lθ²/8. What remains is 0.4 % of the deflection.
    sides = {0: lambda solid: solid.normals[:, 0] > 0.5}, {1: everywhere}
    found = depth([beam, wall], [bend, shift(0.025 - 20 * 0.05**2 / 6)], sides)
    assert found == pytest.approx(20 * 0.05**2 * (1 / 6 - 1 / 8), rel=0.02)


@both_dimensions
def test_bodies_that_no_entry_joins(d):
    solids = [BLOCK, WEDGE] if d == 2 else [prism(BLOCK, -1, 2), prism(WEDGE)]
    (found,) = overlaps(solids, [REST, shift(y=-0.05)])
    assert found.entry is None and found.depth == pytest.approx(0.05) and found.place[:2] == pytest.approx([0, 0])
    assert not overlaps(solids, [REST, shift(y=-0.05)], FACES, exempt=True)


def test_without_an_entry_only_new_overlap_counts():
    solids = [BLOCK, Solid(WEDGE.vertices - [0, 0.1], WEDGE.facets)]
    assert not overlaps(solids, [shift(3, 1), shift(3, 1)])
    assert overlaps(solids, [REST, shift(y=-0.02)])[0].depth == pytest.approx(0.02)


def test_joined_bodies_that_meet_away_from_their_sides():
    solids = [BLOCK, polygon([(2, -0.5), (3, -0.8), (3, -0.2)], 3)]
    joined, unjoined = overlaps(solids, [REST, shift(-0.05)], ({0: up}, {1: lambda solid: solid.normals[:, 0] > 0.9}))
    assert joined.depth == 0 and unjoined.entry is None and unjoined.depth == pytest.approx(0.05)


def test_a_displacement_that_is_no_number_passes_no_limit():
    assert depth([BLOCK, WEDGE], [REST, shift(np.nan)], FACES) == np.inf


def test_libigl_is_imported_on_first_use():
    code = "import sys, firecontact._overlap.measure; assert 'igl' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
