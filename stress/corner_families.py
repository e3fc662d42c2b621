"""Families of cases in which a corner or an edge touches. Body 0 is the one whose forces are known."""

from dataclasses import replace

import numpy as np

from stress.assembly import Assembly, Body, Panel, base, dent
from stress.dice import Dice, Drawn
from stress.grids import LEFT, RIGHT, SECOND, bottom, top
from stress.judges import Judge
from stress.overlap import Overlap
from stress.scene import Stage, Wall
from stress.shapes import pyramid, shifted, slab, turned, vector, wedge
from stress.statics import Cone, Couple, Force, NormalForce, Work
from stress.twin_judges import DenseTwin

# A corner is dragged this many times as far as it is pressed, so that its bending hardly turns the slip.
_DRAG = 100
# The dent of a dragged corner. The drag then stays far below the size of a cell.
_DRAGGED_DENT = 2e-5
# With more friction, or an included angle below this, a dragged corner may dig in and never slide.
_MOST_DRAG_FRICTION = 0.25
_SHARPEST_DRAGGED = np.radians(60)
# Beside a body of modulus 1, a base of this modulus is as good as rigid.
_RIGID = 1e3
# The force at a corner is in proportion to its dent, so it may miss by as much as the bodies may overlap.
_CORNER_TOLERANCE = 0.2
# A force that dents the softest corner here, a needle of 20°, by about 1.
_LIGHT_FORCE = 0.01
# Below this share of the force that its travel could build up, a body counts as unloaded.
_NO_FORCE = 1e-6


def _tip(dice: Dice, angle: float, lean: float, may_be_pyramid: bool = True, width: float = 0.6) -> Body:
    """Return a wedge or a pyramid on its tip. `lean` is the share of the tilt that would lay it flat."""
    d, size = dice.dimension, dice.between(0.4, 0.6)
    if d == 3 and may_be_pyramid and dice.chance(0.6):
        grid, facing, held = pyramid(dice, angle, size), (1, 3, 5), (2, 4, 6)
    else:
        grid, facing, held = wedge(dice, angle, size, width), (LEFT, bottom(d)), (RIGHT, top(d))
    return Body(turned(grid, lean * (np.pi - angle) / 2), facing, held)


def _guided(body: Body) -> Body:
    """Return a base that is held at its upright sides, where rollers leave it free to rise."""
    return replace(body, held=tuple(range(1, bottom(body.grid.dimension))))


def _lifted(dice: Dice, part: Body) -> Drawn:
    """A known force lifts a guided base against a clamped part."""
    d, force = dice.dimension, _LIGHT_FORCE * dent(dice)
    model = Assembly(dice, part, _guided(base(dice)))
    wall, traction = model.floor(dice.pick(0, dice.between(0.1, 0.6))), force / 2 ** (d - 1) * dice.up
    scene = model.scene(Stage([model.hold(0), model.hold(1, normal=True)], [wall], {SECOND + bottom(d): traction}))
    return scene, model.panel(scene, Cone(scene, dice.up), Force(scene, force))


def _pressed(dice: Dice, part: Body, may_drag: bool = True, touches_at_once: bool = True) -> Drawn:
    """A part that stands at the origin is pressed on a base or a rigid plane, and perhaps dragged over it.

    If it `touches_at_once`, nothing more of it comes into contact under the load.
    """
    dice.touches_with_corner = True
    along, offset = dice.sideways(), dice.pick(0, 1, 1, 1) * dice.between(0, 0.3)
    part = replace(part, grid=shifted(part.grid, offset * dice.sideways()))
    drive = dice.pick("force", "smooth", "smooth", "rough", "dragged" if may_drag else "smooth")
    if drive == "force":
        return _lifted(dice, part)

    young = dice.pick(_RIGID, None)
    model = Assembly(dice, part) if dice.chance(0.15) else Assembly(dice, part, base(dice, young))
    if drive == "dragged":
        depth, slant, friction = min(dent(dice), _DRAGGED_DENT), _DRAG, dice.between(0.05, _MOST_DRAG_FRICTION)
    else:
        depth, slant, friction = dent(dice), dice.between(0, 1), dice.between(0.1, 0.6) * (drive == "rough")
    push = model.hold(0, depth * (slant * along - dice.up))
    scene = model.scene(Stage([push, *model.others_held()], [model.floor(friction)]))

    judges: list[Judge] = [Cone(scene, dice.up, along if drive == "dragged" else None)]
    if len(model.bodies) > 1:
        judges.append(Couple(scene, 1))
    if drive == "smooth" and touches_at_once:
        judges.append(Work(scene, depth, _CORNER_TOLERANCE))
        # The dense program has no contact point at a corner of the stress method.
        if (young == _RIGID or len(model.bodies) == 1) and dice.settings["discretization"] == "primal":
            own, stage = slice(len(part.grid.cells)), Stage([push], [Wall(part.facing, "plane", dice.zero, dice.up)])
            cells = {"young": scene.young[own], "poisson": scene.poisson[own], "force": scene.force[own]}
            twin = replace(scene, grid=part.grid, stages=[stage], **cells)
            judges.append(DenseTwin(scene, twin, dice.settings, _CORNER_TOLERANCE))
    return scene, model.panel(scene, *judges)


def wedge_tip(dice: Dice) -> Drawn:
    """The tip of a wedge or a pyramid presses on a flat. The force follows the flat's normal, not the tip's."""
    angle = np.radians(dice.between(20, 150))
    part = _tip(dice, angle, dice.pick(0, dice.between(-0.3, 0.3)))
    return _pressed(dice, part, may_drag=angle >= _SHARPEST_DRAGGED)


def tilted_block(dice: Dice) -> Drawn:
    """A block that is tilted by 0.1° to 40° presses on a flat with a corner, or in 3D perhaps with an edge."""
    d, tilt, grid = dice.dimension, np.radians(dice.scale(0.1, 40)), slab(dice, 0.7, dice.between(0.4, 0.6), 0.6)
    on_corner = d == 3 and dice.chance(0.6)
    if on_corner:
        grid = turned(grid, dice.between(0.3, 1.2), axes=(0, 1))
    grid = turned(grid, tilt)
    grid = shifted(grid, -grid.points[:, -1].min() * dice.up)
    # From this tilt on, the next node is several dents above the flat.
    is_steep = tilt > np.radians(2)
    return _pressed(dice, Body(grid, (LEFT, bottom(d)), (top(d),)), touches_at_once=is_steep)


def chamfered_block(dice: Dice) -> Drawn:
    """A block with chamfers of 30° to 50° presses on a flat. Sole and chamfers have one marker."""
    d, length, height = dice.dimension, 0.8, 0.6
    columns = dice.pick(4, 5, 7) if d == 2 else 4
    grid = slab(dice, length, height, 0.6, (columns, 2))
    rise = length / columns * np.tan(np.radians(dice.between(30, 50)))
    at_ends = np.isclose(abs(grid.points[:, 0]), length / 2)
    grid = grid.mapped(lambda x: x + np.outer(at_ends * rise * (1 - x[:, -1] / height), dice.up))
    return _pressed(dice, Body(grid, (bottom(d),), (top(d),)))


def crossed_edges(dice: Dice) -> Drawn:
    """Two level knife edges cross at 30° to 90°. Whichever way they lean, the normal is their cross product."""
    dice.dimension = 3
    knives = []
    for _ in range(2):
        knife = _tip(dice, np.radians(dice.between(40, 120)), dice.between(-0.5, 0.5), False, width=1)
        knives.append(
            replace(knife, grid=shifted(knife.grid, dice.pick(0, 1, 1, 1) * dice.between(0.05, 0.3) * np.eye(3)[1]))
        )
    anvil = turned(turned(knives[1].grid, np.pi), np.radians(dice.between(30, 90)), axes=(0, 1))
    model = Assembly(dice, knives[0], replace(knives[1], grid=anvil, young=dice.scale(0.2, 20)))
    friction, depth = dice.pick(0, 0, dice.between(0.1, 0.5)), dent(dice)
    push = model.hold(0, depth * (dice.between(0, 1) * dice.sideways() - dice.up))
    scene = model.scene(Stage([push, model.hold(1)], [model.floor(friction)]))
    work = [] if friction else [Work(scene, depth, _CORNER_TOLERANCE)]
    return scene, model.panel(scene, Cone(scene, dice.up), *work)


def corner_on_ramp(dice: Dice) -> Drawn:
    """A known force lifts a guided ramp against a corner, which is then drawn up or down the slope."""
    d, slope = dice.dimension, np.radians(dice.between(5, 30))
    part, ramp = _tip(dice, np.radians(dice.between(60, 80)), 0), _guided(base(dice))
    under_tip = vector(d, dice.between(-0.3, 0.3), 0)
    grid = shifted(ramp.grid, under_tip).mapped(lambda x: x + np.outer(np.tan(slope) * x[:, 0], dice.up))
    model = Assembly(dice, part, replace(ramp, grid=grid))
    depth, way = min(dent(dice), _DRAGGED_DENT), dice.pick(1, 1, -1)
    force = _LIGHT_FORCE * depth
    walls = [model.floor(dice.pick(0, dice.between(0.05, _MOST_DRAG_FRICTION)))]
    lift = {SECOND + bottom(d): force * np.cos(slope) / 2 ** (d - 1) * dice.up}
    moves = [dice.zero, vector(d, way * _DRAG * depth, 0)]
    scene = model.scene(*(Stage([model.hold(0, move), model.hold(1, normal=True)], walls, lift, 2) for move in moves))
    normal, uphill = vector(d, -np.sin(slope), np.cos(slope)), vector(d, np.cos(slope), np.sin(slope))
    return scene, model.panel(scene, Cone(scene, normal, way * uphill), Force(scene, force))


def beam_on_ridges(dice: Dice) -> Drawn:
    """A beam lies on two ridges, which share its weight by the lever rule."""
    d, density = dice.dimension, _LIGHT_FORCE * dent(dice)
    grid = slab(dice, 2, dice.between(0.2, 0.3), 0.5, (dice.pick(7, 10, 13), 2) if d == 2 else (dice.pick(4, 5), 1))
    places, ridges = (dice.between(-0.9, -0.45), dice.between(0.45, 0.9)), []
    for place in places:
        ridge = _tip(dice, np.radians(dice.between(40, 80)), 0, False, width=dice.pick(0.4, 0.7))
        ridges.append(replace(ridge, grid=shifted(turned(ridge.grid, np.pi), vector(d, place, 0))))
    model = Assembly(dice, Body(grid, (bottom(d),), weight=-density * dice.up), *ridges)
    friction = dice.pick(0, dice.between(0.1, 0.6), dice.between(0.1, 0.6))
    scene = model.scene(Stage(model.others_held(), [model.contact(0, ridge, friction) for ridge in (1, 2)]))
    shares = np.array([places[1], -places[0]]) / (places[1] - places[0])
    forces = [Force(scene, share * density * grid.volumes.sum(), entry) for entry, share in enumerate(shares)]
    return scene, model.panel(scene, *forces, *(Cone(scene, dice.up, entry=entry) for entry in (0, 1)))


def leaning_plank(dice: Dice) -> Drawn:
    """A plank stands on a rough floor, and leans on the smooth corner of a block. Moments give both forces."""
    d, slope, density = dice.dimension, np.radians(dice.between(20, 40)), _LIGHT_FORCE * dent(dice)
    length, reach, step_height = 1.5, dice.between(1.0, 1.35), 0.25
    counts = (dice.pick(7, 10, 13), 2) if d == 2 else (dice.pick(4, 5), 1)
    foot = vector(d, dice.between(-0.7, -0.3), 0)
    flat = shifted(slab(dice, length, dice.between(0.12, 0.2), 0.5, counts), vector(d, length / 2, 0))
    plank = shifted(turned(flat, slope), foot)
    corner = foot + reach * vector(d, np.cos(slope), np.sin(slope))
    step = shifted(slab(dice, 0.5, step_height, 0.7, (2, 1)), corner + vector(d, 0.25, -step_height))
    model = Assembly(
        dice,
        Body(plank, (LEFT, bottom(d)), weight=-density * dice.up),
        base(dice),
        Body(step, (LEFT, top(d)), (bottom(d),), dice.scale(0.2, 20)),
    )
    moments = density * plank.volumes * (plank.points[plank.cells, 0].mean(axis=1) - foot[0])
    at_corner = moments.sum() / reach * vector(d, -np.sin(slope), np.cos(slope))
    at_foot = density * plank.volumes.sum() * dice.up - at_corner
    friction = dice.between(1.3, 2) * at_foot[0] / at_foot[-1]
    scene = model.scene(Stage(model.others_held(), [model.floor(friction), model.contact(0, 2)]))
    return scene, model.panel(scene, Force(scene, at_foot, 0), Force(scene, at_corner, 1))


def passing_clear(dice: Dice) -> Drawn:
    """A tip passes over a block or a block passes down its side, by more than their clearance. Nothing touches."""
    d, clearance = dice.dimension, dice.scale(1e-4, 1e-2)
    travel, fixed = clearance * dice.between(2, 5), base(dice)
    if dice.chance(0.5):
        part = _tip(dice, np.radians(dice.between(20, 150)), dice.between(-0.3, 0.3))
        start, move = vector(d, dice.pick(0.3, 1 + travel / 2), clearance), vector(d, -travel, 0)
    else:
        part = Body(slab(dice, 0.6, 0.5, 0.6), (LEFT, bottom(d)), (top(d),))
        fixed = replace(fixed, facing=(RIGHT, top(d)))
        start, move = vector(d, 1.3 + clearance, dice.pick(travel / 2, -0.2)), -travel * dice.up
    model = Assembly(dice, replace(part, grid=shifted(part.grid, start)), fixed)
    holds = [model.hold(0, move), model.hold(1)]
    scene = model.scene(Stage(holds, [model.floor(dice.pick(0, 0.3))]))
    least_force = _NO_FORCE * travel
    return scene, Panel((NormalForce(0, least_force), Overlap(scene, least_force=least_force)))
