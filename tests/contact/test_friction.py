"""Coulomb friction, load steps and rigid tools."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from parts import bodies, box, ring
from problems import distance, solve

import firecontact as fc

both = pytest.mark.parametrize("element", ["P2", "JM"])
enforcements = pytest.mark.parametrize("enforcement", ["penalty", "exact"])
PATHS = [
    {"strategy": "monolithic"},
    {"strategy": "monolithic", "petsc": {"pc_type": "lu"}},
    {"strategy": "monolithic", "linear_solver": "iterative"},
    {"linear_solver": "iterative"},
    {"transmission": 2, "tolerance": 1e-8},
]


def sheared(friction, *shifts, cells=(12, 6), increments=4):
    """A block whose top is pressed down by 0.01, and then moved along x to each of the shifts."""
    mesh = fd.RectangleMesh(*cells, 2, 1) if len(cells) == 2 else fd.BoxMesh(*cells, 2, 1, 1)
    bottom, top = 2 * len(cells) - 1, 2 * len(cells)
    ends = [(*np.pad(np.atleast_1d(shift), (0, len(cells) - 1 - np.size(shift))), -0.01) for shift in (0.0, *shifts)]
    steps = [fc.LoadStep(increments, supports=[fc.Support(top, end)]) for end in ends]
    return fc.Problem(
        mesh, 1, 0.3, supports=steps[0].supports, contacts=[fc.Contact(bottom, friction=friction)], steps=steps
    )


@both
@enforcements
def test_a_block_on_a_rough_floor_meets_getfem(element, enforcement):
    """code_aster's SSNV128, with the values of GetFEM 5.4.2 for P2 on 64 × 64 cells."""
    problem = fc.Problem(
        fd.SquareMesh(32, 32, 40),
        130e3,
        0.2,
        supports=[fc.Support(2, components=["x"])],
        tractions=[fc.Pressure(4, 50), fc.Pressure(1, 150)],
        contacts=[fc.Contact(3, friction=1)],
        probes=[fc.Probe((x, 0)) for x in (0, 1.25, 5, 7.5, 11.25)],
    )
    solution = solve(problem, element, enforcement=enforcement)
    slides = [1e3 * probe.displacement[0] for probe in solution.probes]
    assert slides == pytest.approx([28.60, 27.22, 22.87, 19.81, 15.41], rel=0.01)
    assert solution.contact.force == pytest.approx([-1405.4, 2000], rel=0.01)
    assert solution.strain_energy == pytest.approx(108.257, rel=0.01)
    assert solution.contact.force + solution.reactions[0].force == pytest.approx([-6000, 2000], rel=1e-6)


@both
@enforcements
def test_a_dragged_block_slips_at_the_cone_both_ways(element, enforcement):
    friction = 0.3
    solution = solve(sheared(friction, 0.3, -0.3), element, enforcement=enforcement)
    ratios = [step.contact.force[0] / step.contact.force[1] for step in solution.steps]
    assert ratios == pytest.approx([0, -friction, friction], abs=2e-2 * friction)
    assert ratios[1:] == pytest.approx([-friction, friction], rel=1e-6)
    contact = solution.contact
    assert contact.shear[:, 0] == pytest.approx(friction * contact.pressure, abs=1e-6 * contact.max_pressure)
    assert set(contact.status[contact.pressure > 0]) == {2} and solution.contacts[0].stick_area == 0


@both
@enforcements
def test_a_very_rough_block_tips_and_slips_within_the_cone(element, enforcement):
    for step in solve(sheared(1.5, 0.3, -0.3), element, enforcement=enforcement).steps[1:]:
        assert 1.3 < abs(step.contact.force[0] / step.contact.force[1]) <= 1.5 + 1e-9
        assert (step.contact.shear[:, 0] * step.reactions[0].force[0] <= 1e-9).all()


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
@enforcements
def test_the_cone_is_round_in_3d(element, enforcement):
    direction = np.array([np.cos(0.6), np.sin(0.6)])
    force = solve(
        sheared(0.2, 1.0 * direction, cells=(4, 2, 2), increments=3), element, enforcement=enforcement
    ).contact.force
    assert force[:2] / force[2] == pytest.approx(-0.2 * direction, abs=1e-3)


@both
@enforcements
def test_the_work_of_a_closed_cycle_is_lost_in_slip(element, enforcement):
    amplitude = 0.012
    cycle = amplitude * np.concatenate([np.linspace(1, -1, 9)[1:], np.linspace(-1, 1, 9)[1:]])
    problem = sheared(0.3, amplitude, -amplitude, amplitude, *cycle, cells=(64, 8), increments=1)
    solution = solve(problem, element, enforcement=enforcement)
    pull = [step.reactions[0].force[0] for step in solution.steps[3:]]
    work = np.trapezoid(pull, [amplitude, *cycle]) + solution.steps[3].strain_energy - solution.strain_energy
    shear, slip = (
        np.array([getattr(step.contact, name)[:, 0] for step in solution.steps[3:]]) for name in ("shear", "slip")
    )
    lost = -np.trapezoid(np.trapezoid(shear, slip, axis=0), solution.contact.points[:, 0])
    assert work == pytest.approx(lost, rel=0.01) and work > 0.05 * amplitude * max(pull)
    assert work == pytest.approx(solution.increments[-1].dissipated - solution.increments[3].dissipated, rel=1e-3)


@both
def test_without_friction_the_path_does_not_matter(element):
    path = sheared(0.0, 0.05, -0.02)
    direct = replace(path, steps=(), supports=path.steps[-1].supports)
    assert distance(solve(path, element), solve(direct, element)) < 1e-8
    assert solve(path, element).contact.shear is None


@pytest.mark.parametrize("element", ["P1", "JM"])
@pytest.mark.parametrize("settings", PATHS, ids=str)
def test_friction_is_the_same_on_every_path(element, settings):
    problem = sheared(0.4, 0.008, -0.004, increments=2)
    reference = solve(problem, element, enforcement="exact")
    assert reference.contacts[0].stick_area > 0
    assert distance(solve(problem, element, enforcement="exact", **settings), reference) < 1e-5


@pytest.mark.parametrize("element", ["P1-CEM", "JM-CEM"])
def test_friction_on_a_reduced_bulk(element):
    solution = solve(sheared(0.4, 0.008, cells=(24, 12)), element, verify=True)
    assert max(solution.error.values()) < 0.02
    assert solution.reactions[0].force == pytest.approx(-solution.contact.force, rel=1e-6)


def on_a_slope(friction, slope):
    weight = 78e3 * np.array([np.sin(slope), -np.cos(slope)])
    return fc.Problem(
        fd.RectangleMesh(16, 4, 0.2, 0.02), 2e11, 0.3, body_force=weight, contacts=[fc.Contact(3, friction=friction)]
    )


@both
@enforcements
def test_friction_holds_a_block_on_a_slope_up_to_its_angle(element, enforcement):
    solution = solve(on_a_slope(0.5, np.arctan(0.49)), element, enforcement=enforcement)
    assert solution.contact.force[0] / solution.contact.force[1] == pytest.approx(-0.49)
    assert solution.contacts[0].stick_area > 0
    with pytest.raises(fc.InputError, match=r"past the friction cone.*along \+x"):
        solve(on_a_slope(0.5, np.arctan(0.51)), element, enforcement=enforcement)


def test_a_step_past_the_cone_keeps_the_finished_ones():
    gentle, steep = on_a_slope(0.5, 0.2), on_a_slope(0.5, 0.6)
    problem, seen = replace(gentle, steps=[fc.LoadStep(2), fc.LoadStep(2, body_force=steep.body_force)]), []
    solution = fc.Solver(problem).solve(on_step=seen.append)
    assert solution.partial and not solution.converged and len(solution.steps) == len(seen) == 1
    assert "step.1 failed" in solution.message and "friction cone" in solution.message
    assert solution.contact.force == pytest.approx(-0.004 * gentle.body_force)


def test_a_press_fit_carries_the_torque_that_its_pressure_allows():
    mesh = bodies(((3, 32), ring(0.02, 0.04, 2 * np.pi)))
    x, y = fd.SpatialCoordinate(mesh)
    pressure = 2e11 * 1e-5 / 0.02 / (5 / 3 + 0.3)

    def twisted(share):
        shear = share * 0.15 * pressure / 4
        fit = fc.Contact(11, fc.Gap(-1e-5), friction=0.15)
        return fc.Problem(
            mesh,
            2e11,
            0.3,
            plane="stress",
            tractions=[fc.Traction(12, shear / 0.04 * fd.as_vector([-y, x]))],
            contacts=[fit],
        )

    assert solve(twisted(0.9), "P2").contact.pressure == pytest.approx(pressure, rel=0.03)
    with pytest.raises(fc.InputError, match=r"beyond 8\d\.\d% of step.0.*friction cone.*rotate"):
        solve(twisted(1.2), "P2")


@cache
def block_mesh():
    return fd.RectangleMesh(32, 16, 2, 1)


def indented(**tool):
    ball = fc.Contact(4, fc.Sphere((1, 3.01), 2), **tool)
    return fc.Problem(block_mesh(), 1, 0.3, supports=[fc.Support(3)], contacts=[ball])


@both
@pytest.mark.parametrize("settings", [{}, {"enforcement": "exact"}, *PATHS[1:]], ids=str)
def test_a_tool_that_a_force_drives_goes_where_a_moved_one_feels_that_force(element, settings):
    moved = solve(indented(move=(0, -0.04)), element)
    driven = solve(indented(force=(0, moved.contact.force[1])), element, **settings)
    assert driven.contacts[0].move == pytest.approx([0, -0.04], rel=1e-3)
    assert driven.contact.force[1] == pytest.approx(moved.contact.force[1], rel=1e-6)
    assert distance(driven, moved) < 2e-3


def test_a_rough_tool_is_pressed_and_then_dragged_by_a_force():
    problem = indented(force=(0, -0.01), friction=0.5)
    dragging = fc.LoadStep(contacts=[replace(problem.contacts[0], force=(0.004, -0.01))])
    pressed, dragged = solve(replace(problem, steps=[fc.LoadStep(), dragging]), "P2").steps
    assert pressed.contacts[0].move[0] == 0 and dragged.contacts[0].move[0] > 0
    assert dragged.contact.force == pytest.approx([0.004, -0.01])
    assert dragged.contacts[0].stick_area < pressed.contacts[0].stick_area


@pytest.mark.parametrize("force", [(0, 0.01), (0.001, -0.01)])
def test_a_platen_that_nothing_resists_is_refused(force):
    problem = replace(indented(), contacts=[fc.Contact(4, fc.Plane((0, 1), (0, -1)), force=force)])
    with pytest.raises(fc.InputError, match="contact.0.force: nothing holds the obstacle"):
        solve(problem)


@both
@enforcements
@pytest.mark.parametrize("friction", [0, 0.3])
def test_a_platen_goes_back_until_it_just_touches(element, enforcement, friction):
    platen = fc.Contact(4, fc.Plane((0, 1), (0, -1)), friction=friction)
    steps = [fc.LoadStep(2, contacts=[replace(platen, move=(0, depth))]) for depth in (-0.01, 0)]
    problem = fc.Problem(fd.UnitSquareMesh(8, 4), 1, 0.3, supports=[fc.Support(3)], steps=steps)
    pressed, released = solve(problem, element, enforcement=enforcement).steps
    assert released.strain_energy < 1e-8 * pressed.strain_energy


def test_increments_do_no_work_on_the_cells(monkeypatch):
    from firecontact._discrete.schur import SchurReduction

    calls = []
    for name in ("condense", "expand"):
        method = getattr(SchurReduction, name)
        monkeypatch.setattr(SchurReduction, name, lambda *a, name=name, method=method: calls.append(name) or method(*a))
    assert len(solve(sheared(0.3, 0.01, increments=15)).increments) == 30
    assert calls.count("condense") == calls.count("expand") == 2 * 2


def test_an_increment_that_fails_is_halved(monkeypatch):
    from firecontact._solving.increments import StepContact

    problem, plain = sheared(0.3, 0.01, increments=1), StepContact.solve

    def fails_if_long(self, strategy, before, guess, fraction, tolerance):
        outcome, state = plain(self, strategy, before, guess, fraction, tolerance)
        return replace(outcome, converged=fraction - before.fraction < 0.3), state

    expected = solve(sheared(0.3, 0.01, increments=4))
    monkeypatch.setattr(StepContact, "solve", fails_if_long)
    solution = solve(problem)
    assert [increment.time for increment in solution.increments] == [
        increment.time for increment in expected.increments
    ]
    assert solution.strain_energy == pytest.approx(expected.strain_energy, rel=1e-8)


def test_arnold_winther_is_refused_by_name():
    with pytest.raises(fc.InputError, match="arnold-winther cannot take friction"):
        solve(sheared(0.3), "AW")


def test_steps_may_not_change_where_the_body_is_held():
    mesh = bodies(((2, 2), box((0, 0), (1, 1))))
    with pytest.raises(fc.InputError, match="step.1: .*values alone"):
        fc.Problem(
            mesh, 1, 0.3, supports=[fc.Support(11)], steps=[fc.LoadStep(), fc.LoadStep(supports=[fc.Support(12)])]
        )
