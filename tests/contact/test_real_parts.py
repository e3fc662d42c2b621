"""Parts with corners, grooves, layers, fits and snaps. Each case file states the right value and its source."""

import re
import warnings

import numpy as np
import pytest
from contact_cases import converged, solved
from pytest import approx

import firecontact as fc

pytestmark = pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")
either_side = pytest.mark.parametrize("swapped", [False, True])


def force_on_the_part(result, swapped, entry=0):
    """Return the force on the side that the case file names first."""
    return result.contacts[entry].force * (-1 if swapped else 1)


def warned(solution, words):
    return any(words in warning for warning in solution.warnings)


@either_side
def test_a_wedge_does_not_sink_into_a_block(swapped):
    linear, quadratic = (converged("wedge-tip", f"solver.degree={degree}", swapped=swapped) for degree in (1, 2))
    # A plain P1 code with one constraint, of the tip on its facet, gives 2,484.9. CalculiX gives 1,836.
    assert force_on_the_part(linear, swapped) == approx([0, 2484.9], rel=1e-3, abs=1e-6)
    assert force_on_the_part(quadratic, swapped)[1] == approx(1836, rel=0.05)
    assert warned(linear, "on an edge or a corner") and not warned(linear, "is reliable")


@either_side
def test_a_wedge_that_a_force_drives(swapped):
    guided = ["support.1.value=[0,0]", "support.1.components=['x']", "traction.0={boundary='head',pressure=100}"]
    assert force_on_the_part(converged("wedge-tip", *guided, swapped=swapped), swapped)[1] == approx(2000, rel=1e-4)


@either_side
def test_a_plank_leans_on_the_corner_of_a_loose_block(swapped):
    solution = converged("leaning-plank", swapped=swapped)
    assert -force_on_the_part(solution, swapped) == approx([0.3182, 0.6009], rel=2e-3)
    assert solution.contacts[1].normal_force == approx(0.6363, rel=2e-3)


@either_side
def test_a_corner_takes_the_normal_of_the_flat(swapped):
    assert force_on_the_part(converged("corner", swapped=swapped), swapped) == approx([0, 3.66], rel=5e-3, abs=1e-6)
    forces = [force_on_the_part(step, swapped) for step in converged("corner-dragged", swapped=swapped).steps[1:]]
    assert [along / across for along, across in forces] == approx([-0.1, 0.1], rel=1e-3)


@either_side
def test_default_increments_find_the_peak_and_the_release_of_a_snap_hook(swapped):
    solution = converged("snap-hook", swapped=swapped, default_increments=True)
    forces = {increment.time: -force_on_the_part(increment, swapped) for increment in solution.increments}
    assert max(push for push, _ in forces.values()) == approx(1.15 * 0.173, rel=0.05)
    # A cantilever of 30 is deflected by 1, and the friction on its crest bends it back with a lever of 2.5.
    lift = 3 * 2800 * 2**3 / 12 / 30**3 / (1 - 1.5 * 0.2 * 2.5 / 30)
    assert forces[0.6] == approx([0.2 * lift, lift], rel=0.05)
    assert solution.contacts[0].normal_force == 0 and not warned(solution, "Add a support")


def test_a_barb_ends_with_no_force():
    solution = converged("barb")
    along, across = abs(np.array([increment.contacts[0].force for increment in solution.increments])).T
    assert across.max() == approx(0.213, rel=0.1) and np.mean(along[4:10] / across[4:10]) == approx(0.9, rel=0.05)
    assert solution.contacts[0].normal_force == 0 and not warned(solution, "Add a support")


@either_side
def test_a_fit_that_turns_keeps_its_pressure(swapped):
    fitted, *turned = converged("turned-fit", swapped=swapped).steps
    for step in turned:
        assert step.contacts[0].normal_force == approx(fitted.contacts[0].normal_force, rel=1e-3)
        assert step.strain_energy == approx(fitted.strain_energy, rel=1e-3)


@either_side
def test_a_hub_that_slips_keeps_its_torque(swapped):
    fitted, *turned = converged("turned-hub", swapped=swapped).steps
    pressing = fitted.contacts[0].normal_force
    for step in turned:
        assert step.contacts[0].normal_force == approx(pressing, rel=0.02)
        reactions = [np.linalg.norm(reaction.force) for reaction in step.reactions[:4]]
        assert reactions == approx([0.15 * pressing * 20 / (4 * 39.39)] * 4, rel=0.02)


@either_side
def test_a_facet_pairs_with_the_nearest_layer_alone(swapped):
    joints = converged("two-joints", swapped=swapped)
    assert [joints.contact.pressure.max(), joints.contact.pressure.min()] == approx([75, 65.7], rel=0.01)
    assert joints.strain_energy == approx(235.6, rel=0.01)
    spring = converged("folded-spring", swapped=swapped)
    assert [spring.reactions[0].force[1], spring.contacts[0].normal_force] == approx([0.08, 0.0898], rel=0.01)
    assert converged("whole-rim", swapped=swapped).strain_energy == 0


@either_side
def test_a_groove_out_of_reach_changes_nothing(swapped):
    assert force_on_the_part(converged("grooves", swapped=swapped), swapped)[1] == approx(2.856, rel=2e-3)


@either_side
def test_facets_that_overlap_in_part_count_in_part(swapped):
    (contact,) = converged("overhang", swapped=swapped).contacts
    assert contact.area == approx(0.7 * 0.55, rel=0.01) and contact.normal_force <= contact.area * contact.max_pressure


def test_travel_through_the_air_is_no_slip():
    solution = converged("oblique-landing")
    assert solution.contact.force[0] == approx(-274, rel=0.02) and solution.increments[-1].dissipated < 1
    assert abs(solution.contact.slip).max() < 0.002


@either_side
def test_a_mirror_takes_no_shear(swapped):
    contact = converged("symmetry-plane", swapped=swapped).contact
    (mirror,) = np.flatnonzero(contact.points[:, 0] == 0)
    assert contact.status[mirror] == 1 and abs(contact.shear[mirror]).max() < 1e-3 * contact.max_pressure
    assert contact.max_pressure == approx(np.sqrt(1000 * 210e3 / 0.91 / 2 / np.pi / 10), rel=0.05)


@either_side
def test_a_ball_rests_on_a_block(swapped):
    assert force_on_the_part(converged("resting-ball", swapped=swapped), swapped)[2] == approx(-6.111, rel=1e-3)


@pytest.mark.parametrize("degrees", [4, 10])
def test_a_roller_on_a_slope_rolls_away(degrees):
    weight = 7.7e-5 * np.array([np.sin(np.radians(degrees)), -np.cos(np.radians(degrees))])
    with pytest.raises(fc.InputError, match="roll away"):
        solved("roller-on-slope", f"body_force.0.value={weight.tolist()}")


@either_side
def test_a_block_tips_when_its_load_passes_the_edge(swapped):
    solution = solved("tipping-block", swapped=swapped)
    share = float(re.search(r"beyond ([\d.]+)% of step.1, .* tip over", solution.message)[1]) / 100
    assert solution.partial and not solution.converged and 25 * share == approx(20, rel=0.05)
    assert solution.increments[-1].time == approx(1 + share, abs=1e-3)


@either_side
def test_a_leaf_spring_is_told_to_raise_the_degree(swapped):
    assert warned(converged("leaf-spring", swapped=swapped), "degree = 2")
    quadratic = converged("leaf-spring", "solver.degree=2", swapped=swapped)
    assert quadratic.probes[0].displacement[1] == approx(-6.313, rel=0.01) and not warned(quadratic, "degree = 2")


def test_two_ranks_pass_these_tests_too(mpi):
    run = mpi(2, "-m", "mpi4py", __file__)
    assert run.returncode == 0, run.stderr


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.ModelWarning)
    test_a_barb_ends_with_no_force()
    test_travel_through_the_air_is_no_slip()
    test_a_roller_on_a_slope_rolls_away(4)
    for test in [test for test in globals().values() if either_side.mark in getattr(test, "pytestmark", [])]:
        test(swapped=False)
        test(swapped=True)
