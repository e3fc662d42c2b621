"""Families of cases with grooves, layers, fits and loose parts. Body 0 is the one whose forces are known."""

from dataclasses import replace

import numpy as np

from stress.assembly import Assembly, Body, base, dent
from stress.dice import Dice, Drawn
from stress.grids import HOLE, SECOND, bottom, top
from stress.scene import Hold, Scene, Stage, Wall
from stress.shapes import sagitta, shifted, slab, tube, turned, vector
from stress.statics import Cone, Couple, Force, NormalForce, UniformPressure
from stress.twin_judges import SolvedTwin

# Naming a groove's walls may change how the edges of the lands are constrained, and so the force, by the share of the
# deformation that points may overlap.
_GROOVE_TOLERANCE = 0.1
# A landing and its twin reach the same load in different increments, and friction remembers the way.
_LANDING_TOLERANCE = 0.05
# The distance of a ring of two layers of cells from Lamé's pressure, with linear displacements and with better ones.
_LINEAR_FIT_TOLERANCE = 0.08
_FIT_TOLERANCE = 0.03
# A weight per volume under which a body that rests on a narrow patch deforms by about 1.
_LIGHT_WEIGHT = 0.1


def grooved_base(dice: Dice) -> Drawn:
    """A plate is pressed on a base with a groove or a step that it cannot reach. The lands alone give the same."""
    d, columns = dice.dimension, dice.pick(5, 7, 9) if dice.dimension == 2 else dice.pick(3, 4)
    height, recess = 0.5, dice.scale(0.02, 0.25)
    # The upper of the two rows of cells is as deep as the recess.
    grid = slab(dice, 2, height, 1, (columns, 2))
    places = grid.points[grid.cells].mean(axis=1)
    column = np.floor((places[:, 0] + 1) / 2 * columns)
    is_cut = dice.pick(column % 2 == 1, column == columns // 2, column > columns // 2)
    levels = np.array([-height, -recess, 0])[np.rint(2 * grid.points[:, -1] / height).astype(int)]
    grid = replace(grid, points=np.column_stack([grid.points[:, :-1], levels]))
    grid = grid.without(is_cut & (places[:, -1] > height / 2))
    plate = Body(slab(dice, dice.between(1.5, 2.3), 0.3, 0.8), (bottom(d),), (top(d),))
    model = Assembly(dice, plate, Body(grid, (top(d), HOLE), (bottom(d),), dice.scale(0.2, 20)))
    wall = model.floor(dice.pick(0, 0, dice.between(0.1, 0.6)))
    stage = Stage([model.hold(0, -dent(dice) * dice.up), model.hold(1)], [wall])
    scene = model.scene(stage)

    def lands(markers: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(marker for marker in markers if marker != SECOND + HOLE)

    on_lands = replace(wall, marker=lands(wall.marker), other=lands(wall.other))
    twin = SolvedTwin(
        scene, replace(scene, stages=[replace(stage, walls=[on_lands])]), dice.settings, _GROOVE_TOLERANCE
    )
    return scene, model.panel(scene, Cone(scene, dice.up), Couple(scene, 1), twin)


def thin_layers(dice: Dice) -> Drawn:
    """Three or four thin layers, with all joints in one entry, are squeezed by a load, a move or an interference."""
    d, count, pressure = dice.dimension, dice.pick(3, 4), dent(dice)
    drive, friction = dice.pick("load", "move", "interference"), dice.pick(0, 0, 0.3)
    # With friction the stress is uniform only if no layer spreads.
    poisson = 0.0 if friction else dice.pick(0.0, 0.3, 0.45)
    heights = np.array([dice.scale(0.01, 0.1) for _ in range(count)])
    moduli = np.array([dice.scale(1, 10) for _ in range(count)])
    travel = pressure * (heights / moduli).sum() * (1 - poisson**2 if d == 2 else 1)
    interference = travel / (count - 1) * (drive == "interference")
    levels = np.cumsum(heights) - heights - interference * np.arange(count)
    layers = []
    for height, level, young in zip(heights, levels, moduli, strict=True):
        counts = (dice.pick(3, 4, 5, 7), dice.pick(1, 2)) if d == 2 else (dice.pick(1, 2, 3), 1)
        grid = shifted(slab(dice, 1, height, 1, counts), level * dice.up)
        layers.append(Body(grid, (), tuple(range(1, bottom(d), 2)), young))
    model = Assembly(dice, *layers)

    joints = [(SECOND * lower + top(d), SECOND * (lower + 1) + bottom(d)) for lower in range(count - 1)]
    first, second = zip(*(dice.pick(joint, joint[::-1]) for joint in joints), strict=True)
    holds = [model.hold(layer, normal=True) for layer in range(count)] + [Hold(bottom(d), dice.zero, normal=True)]
    lid = SECOND * (count - 1) + top(d)
    if drive != "load":
        holds.append(Hold(lid, -travel * (drive == "move") * dice.up, normal=True))
    tractions = {lid: -pressure * dice.up} if drive == "load" else {}
    scene = model.scene(Stage(holds, [Wall(first, "against", other=second, friction=friction)], tractions))
    scene = replace(scene, poisson=np.full(len(scene.young), poisson), plane="strain")
    return scene, model.panel(scene, UniformPressure(pressure))


def _resting(model: Assembly, friction: float, slack: float = 0.0) -> Drawn:
    """Body 0 lies loose on the floor, which carries its weight."""
    scene, part = model.scene(Stage(model.others_held(), [model.floor(friction)])), model.bodies[0]
    couple = [Couple(scene, 1)] if len(model.bodies) > 1 else []
    return scene, model.panel(scene, Force(scene, -part.weight * part.grid.volumes.sum()), *couple, slack=slack)


def overhanging_block(dice: Dice) -> Drawn:
    """A loose block juts out over the edge of a table. With its centre of gravity beyond the edge, it tips."""
    d, tips = dice.dimension, dice.chance(0.3)
    centre = 1 + (dice.between(0.05, 0.3) if tips else -dice.between(0.1, 0.4))
    grid = shifted(slab(dice, 1, dice.between(0.2, 0.5), 0.8), vector(d, centre, 0))
    model = Assembly(dice, Body(grid, (bottom(d),), weight=-_LIGHT_WEIGHT * dent(dice) * dice.up), base(dice))
    scene, judge = _resting(model, dice.pick(0, dice.between(0.2, 0.8), dice.between(0.2, 0.8)))
    return scene, None if tips else judge


def sliding_block(dice: Dice) -> Drawn:
    """Friction holds a loose block on another against its slanted weight. Past the cone, it slides off."""
    d, friction, slides = dice.dimension, dice.between(0.1, 0.8), dice.chance(0.35)
    slope = friction * (dice.between(1.1, 1.5) if slides else dice.between(0, 0.9))
    grid = shifted(slab(dice, 1, dice.between(0.2, 0.3), 1), dice.between(0, 0.4) * dice.sideways())
    weight = dent(dice) * (slope * dice.sideways() - dice.up)
    scene, judge = _resting(Assembly(dice, Body(grid, (bottom(d),), weight=weight), base(dice)), friction)
    return scene, None if slides else judge


def round_roller(dice: Dice) -> Drawn:
    """A tube rests on a level floor. On a slope of 2° to 10° it rolls away, even where a facet could hold it."""
    d, radius, rolls = dice.dimension, 0.5, dice.chance(0.4)
    facets = dice.pick(32, 37, 48) if d == 2 else 32
    grid = tube(d, facets, 2 if d == 2 else 1, (radius, radius * dice.between(0.4, 0.6)), width=0.3)
    # A vertex or the middle of a facet is lowest, or any point between them.
    grid = turned(grid, dice.pick(0, 0.5, dice.between(0, 1)) * 2 * np.pi / facets)
    grid = shifted(grid, vector(d, dice.between(-0.3, 0.3), radius))
    slope = np.radians(dice.between(2, 10)) * rolls
    roller = Body(grid, (bottom(d),), weight=_LIGHT_WEIGHT * dent(dice) * vector(d, np.sin(slope), -np.cos(slope)))
    model = Assembly(dice, roller) if dice.chance(0.3) else Assembly(dice, roller, base(dice))
    friction = dice.between(0.3, 0.8) if rolls else dice.pick(0, dice.between(0.3, 0.8))
    # The facets lie a sagitta inside the circle. A turn by half a facet, once linearized, swells it by another.
    scene, judge = _resting(model, friction, slack=2 * sagitta(radius, facets))
    return scene, None if rolls else judge


def _ring_compliance(scene: Scene, young: float, far: float, is_clamped: bool) -> float:
    """Return how far a unit pressure moves the side of radius 1 of a ring whose other side has the radius `far`.

    In Lamé's solution u = ar + b/r, the radial stress is 2(λ + μ)a − 2μb/r².
    """
    poisson = scene.poisson[0]
    shear = young / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - (1 if scene.plane == "stress" else 2) * poisson)
    b_over_a = -(far**2) if is_clamped else far**2 * (lame + shear) / shear
    return abs((1 + b_over_a) / (2 * (lame + shear) - 2 * shear * b_over_a))


def turned_fit(dice: Dice) -> Drawn:
    """A hollow shaft is turned by up to 3° or moved, in a hub or with it. The fit keeps Lamé's pressure."""
    dice.dimension = 2
    bore, rim, interference = dice.between(0.6, 0.75), dice.between(1.3, 1.5), dice.scale(3e-4, 2e-3)
    counts = dice.pick(36, 41, 48), dice.pick(36, 45, 53)
    shaft = Body(tube(2, counts[0], 2, (1 + interference, bore)), (bottom(2),), (top(2),), dice.scale(0.5, 5))
    hub = Body(turned(tube(2, counts[1], 2, (1, rim)), dice.between(0, 1)), (bottom(2),), (top(2),))
    model = Assembly(dice, shaft, hub)
    is_carried, angle = dice.chance(0.5), np.radians(dice.between(0.2, 3)) * dice.pick(1, -1)
    move = dice.random.uniform(-0.05, 0.05, 2) * is_carried
    walls = [model.floor(dice.between(0.1, 0.3) if is_carried else dice.pick(0, 0, 0.1))]
    holds = [] if is_carried else [model.hold(1)]
    stages = [
        Stage([replace(model.hold(0, share * move), angle=share * angle), *holds], walls, {}, increments)
        for share, increments in ((0, 1), (1, 2))
    ]
    scene = model.scene(*stages)
    # Linear displacements lock in a clamped ring that is nearly incompressible.
    scene = replace(scene, poisson=np.minimum(scene.poisson, 0.3))
    compliance = _ring_compliance(scene, shaft.young, bore, True) + _ring_compliance(scene, 1, rim, not is_carried)
    right = 2 * np.pi * interference / compliance
    tolerance = _LINEAR_FIT_TOLERANCE if dice.settings.get("degree") == 1 else _FIT_TOLERANCE
    # A linearized rotation swells the shaft by half the square of its angle.
    slack = sagitta(1, min(counts)) + angle**2 / 2
    return scene, model.panel(scene, NormalForce(right, tolerance * right), slack=slack)


def oblique_landing(dice: Dice) -> Drawn:
    """A block comes down at a slant on a rough floor. Its flight is no slip: it ends as if it had started in touch."""
    d, depth = dice.dimension, dent(dice) / 2
    direction, flight = dice.between(0.3, 1.5) * dice.sideways() - dice.up, depth * dice.scale(3, 50)
    block = Body(slab(dice, 1, dice.between(0.3, 0.5), 0.8), (bottom(d),), (top(d),))
    floor = [] if dice.chance(0.25) else [base(dice)]
    model = Assembly(dice, block, *floor)
    walls = [model.floor(dice.between(0.3, 0.9))]

    def stage(distance: float) -> Stage:
        return Stage([model.hold(0, distance * direction), *model.others_held()], walls)

    twin = model.scene(stage(depth))
    points = twin.grid.points.copy()
    points[: len(block.grid.points)] -= flight * direction
    scene = replace(twin, grid=replace(twin.grid, points=points), stages=[stage(flight + depth)])
    return scene, model.panel(scene, Cone(scene, dice.up), SolvedTwin(scene, twin, dice.settings, _LANDING_TOLERANCE))
