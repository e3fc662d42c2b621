"""Families of cases in which flat or gently curved faces touch."""

from dataclasses import replace

import numpy as np

from stress.dice import Dice, Drawn
from stress.grids import LEFT, RIGHT, SECOND, bottom, box, ring, sector
from stress.judges import ClosedForm, Dense, Invariance
from stress.scene import Hold, Stage, Wall


def _obstacles(dice: Dice) -> list[Wall]:
    """Return what lies below a block of width 1, within about the typical strain."""
    d, gap, centre = dice.dimension, dice.strain * dice.pick(0, 0, dice.between(-0.5, 0.8)), (1 - dice.up) / 2
    kind = dice.pick("gap", "plane", "sphere", "groove")
    if kind == "gap":
        return [Wall(bottom(d), "gap", size=gap)]
    if kind == "sphere":
        radius = dice.scale(0.02, 1) / dice.strain
        return [Wall(bottom(d), "sphere", centre + 0.2 * dice.sideways() - (radius + gap) * dice.up, size=radius)]
    tilt = dice.sideways() * dice.strain * dice.between(0.2, 3)
    walls = [Wall(bottom(d), "plane", centre - gap * dice.up, dice.up + tilt)]
    return walls + [Wall(bottom(d) + 1, "plane", 3 * dice.up, tilt - dice.up)] * (kind == "groove")


def pushed_block(dice: Dice) -> Drawn:
    """A block, perhaps with a hole, is moved against an obstacle."""
    d, grid = dice.dimension, dice.block(dice.scale(0.3, 2), hole=dice.chance(0.3))
    push = dice.strain * (dice.between(0, 1) * dice.sideways() - dice.up)
    force = dice.strain * dice.random.normal(size=(len(grid.cells), d)) * dice.pick(0, 3)
    stage = Stage([Hold(bottom(d) + 1, push)], _obstacles(dice)[:1])
    scene = dice.scene(grid, stage, mixture=True, force=force)
    return scene, Dense(scene, dice.settings, dice.strain)


def pressed_block(dice: Dice) -> Drawn:
    """A block that is clamped at its sides is loaded beside a wall, as in the paper's models."""
    d, grid = dice.dimension, dice.block(dice.scale(0.5, 1.5), hole=dice.chance(0.3))
    holds = [Hold(LEFT, dice.zero), Hold(RIGHT, dice.zero, normal=dice.chance(0.5))]
    waves = np.sin(dice.between(3, 12) * grid.points[grid.cells].mean(axis=1)[:, :1] + dice.between(0, 6))
    stage = Stage(holds, [Wall(bottom(d), "gap", size=dice.strain * dice.pick(0, 0.05))])
    scene = dice.scene(grid, stage, mixture=True, force=5 * dice.strain * (waves - 0.3) * dice.up)
    return scene, Dense(scene, dice.settings, dice.strain, with_force=False)


def touching_block(dice: Dice) -> Drawn:
    """A block is stretched along a floor that it touches with no force."""
    d, grid = dice.dimension, dice.block(dice.scale(0.3, 2))
    holds = [Hold(LEFT, dice.zero), Hold(RIGHT, dice.strain * np.eye(d)[0])]
    scene = dice.scene(grid, Stage(holds, [Wall(bottom(d), "plane", dice.zero, dice.up)]))
    scene = replace(scene, poisson=0 * scene.poisson)
    return scene, ClosedForm(1e-4, energy=dice.strain**2 * grid.points[:, -1].max() / 2)


def loose_block(dice: Dice) -> Drawn:
    """Only obstacles, near and distant, hold a block up. If the load lifts it, there is no solution."""
    d, grid = dice.dimension, dice.block(dice.scale(0.3, 1.5), hole=dice.chance(0.3))
    rollers = [Hold(marker, dice.zero, normal=True) for marker in range(1, bottom(d), 2)] * dice.chance(0.6)
    floor = Wall(bottom(d), "plane", -dice.strain * dice.pick(0, 0, 1, 30) * dice.up, dice.up)
    walls = _obstacles(dice) if rollers else [floor]
    if dice.chance(0.4):
        walls.append(Wall(RIGHT, "plane", dice.scale(1.05, 100) * np.eye(d)[0], -np.eye(d)[0]))
    lifts = len(walls) == 1 and dice.chance(0.3)
    load = dice.strain * (-1 if lifts else 1)
    force = -load * dice.random.uniform(0, 2, (len(grid.cells), 1)) * dice.up
    tractions = {bottom(d) + 1: dice.pick(load, -load * dice.up)} if dice.chance(0.5) else {}
    scene = dice.scene(grid, Stage(rollers, walls, tractions), mixture=True, force=force)
    return scene, None if lifts else Dense(scene, dice.settings, dice.strain)


def slender_strip(dice: Dice) -> Drawn:
    """A cantilever sags onto a table."""
    # Past this slenderness, rounding spoils the dense solution of the stress method.
    dice.dimension, slenderness = 2, dice.scale(10, 80 if dice.settings["discretization"] == "mixed" else 300)
    grid = box((dice.pick(20, 40, 60), dice.pick(1, 2)), (1, 1 / slenderness))
    gap = dice.strain * dice.between(0.5, 5)
    # Without the table, the tip would sag by 3/2 of the weight times the slenderness squared.
    weight = gap / (1.5 * slenderness**2) * dice.scale(0.5, 3000)
    wall = dice.pick(Wall(3, "gap", size=gap), Wall(3, "plane", -gap * dice.up, dice.up))
    scene = dice.scene(grid, Stage([Hold(LEFT, dice.zero)], [wall]), force=-weight * dice.up)
    return scene, Dense(scene, dice.settings, gap / slenderness**2)


def curved_shoe(dice: Dice) -> Drawn:
    """Part of a ring is pushed onto a plane."""
    dice.dimension = 2
    grid = sector((dice.pick(8, 11, 16), 3), (1, dice.between(0.4, 0.8)), dice.between(0.5, 2))
    depth = dice.scale(1e-3, 1e-2)
    stage = Stage([Hold(4, -depth * dice.up)], [Wall(3, "plane", -dice.up, dice.up)])
    scene = dice.scene(grid, stage, mixture=True)
    return scene, Dense(scene, dice.settings, depth, onto_surface=lambda x: x / np.linalg.norm(x, axis=1)[:, None])


def press_fit(dice: Dice) -> Drawn:
    """A loose ring sits on a rigid shaft, with an interference that may be far below the sagitta (Lamé)."""
    dice.dimension = 2
    dice.element("P2", "JM", "AW")
    outer, wall = dice.between(1.3, 2), Wall(3, "sphere", dice.zero, size=1 + dice.strain)
    scene = dice.scene(ring((dice.pick(40, 53), 3), (1, outer)), Stage([], [wall]))
    poisson = scene.poisson[0]
    inner = (1 - poisson) / (1 + poisson) if scene.plane == "stress" else 1 - 2 * poisson
    pressure = dice.strain * (outer**2 - 1) / ((1 + poisson) * (inner + outer**2))
    return scene, ClosedForm(0.02, energy=np.pi * pressure * dice.strain)


def stack(dice: Dice) -> Drawn:
    """One or two blocks are squeezed evenly by a pressure or a tool, perhaps after a detour. The stress is uniform."""
    dice.element("P1", "P2", "JM", "AW")
    d, count, pressure = dice.dimension, dice.pick(1, 2, 2), min(dice.strain, 1e-4)
    heights, moduli = dice.random.uniform(0.3, 1, count), np.array([1, dice.scale(1, 100)])[:count]
    grids = [dice.block(height) for height in heights]
    grid = grids[0] + grids[1].mapped(lambda x: x + heights[0] * dice.up) if count == 2 else grids[0]
    scene = dice.scene(grid)
    scene = replace(scene, young=np.repeat(moduli, [len(part.cells) for part in grids]))
    if d == 2 and dice.settings.get("element") is None and dice.chance(0.25):
        scene, dice.turns, dice.shifts = replace(scene, plane="axisymmetric"), False, False
    area, is_plane_strain = np.pi if scene.plane == "axisymmetric" else 1, d == 2 and scene.plane == "strain"
    travel = pressure * (heights / moduli).sum() * (1 - is_plane_strain * scene.poisson[0] ** 2)

    sides = [SECOND * body + side for body in range(count) for side in range(1, bottom(d), 2)]
    holds = [Hold(side, dice.zero, normal=True) for side in sides if scene.plane != "axisymmetric"]
    pair = dice.pick((bottom(d) + 1, SECOND + bottom(d)), (SECOND + bottom(d), bottom(d) + 1))
    walls = [Wall(bottom(d), "plane", dice.zero, dice.up), Wall(pair[0], "against", other=pair[1])][:count]
    lid, drive = SECOND * (count - 1) + bottom(d) + 1, dice.pick("pressure", "move", "force")
    dice.turns &= drive != "force"
    tool = Wall(lid, "plane", heights.sum() * dice.up, -dice.up)

    def stage(share: float) -> Stage:
        if drive == "pressure":
            return Stage(holds, walls, {lid: share * pressure})
        amount = -share * (travel if drive == "move" else pressure * area) * dice.up
        return Stage(holds, [*walls, replace(tool, move=amount) if drive == "move" else replace(tool, force=amount)])

    stages = [stage(share) for share in dice.pick([1], [1], [2, 1], [0.3, 0, 1])]
    return replace(scene, stages=stages), ClosedForm(0.003, energy=pressure * travel * area / 2)


def dragged_block(dice: Dice) -> Drawn:
    """A block is pressed on a rough floor and dragged far, perhaps back again. The force lies on the cone."""
    dice.element("P1", "P2", "JM")
    d, friction, depth, along = dice.dimension, dice.between(0.05, 0.8), min(dice.strain, 2e-5), dice.sideways()
    walls = [Wall(bottom(d), "plane", dice.zero, dice.up, friction=friction)]
    path = dice.pick([1], [0, 1], [0, -1, 1])
    stages = [Stage([Hold(bottom(d) + 1, depth * (300 * way * along - dice.up))], walls) for way in path]
    return dice.scene(dice.block(dice.between(0.2, 0.5)), *stages), ClosedForm(0.01, ratio=-friction * along[:-1])


def block_on_slope(dice: Dice) -> Drawn:
    """Friction alone holds a block against its slanted weight, unless that is past the cone."""
    dice.element("P1", "P2", "JM")
    friction, height, slides = dice.between(0.1, 1.2), dice.between(0.2, 0.4), dice.chance(0.25)
    slope = friction * (dice.between(1.1, 1.5) if slides else dice.between(0, 0.9))
    weight = dice.strain * (slope * dice.sideways() - dice.up)
    stage = Stage([], [Wall(bottom(dice.dimension), "plane", dice.zero, dice.up, friction=friction)])
    scene = dice.scene(dice.block(height), stage, mixture=True, force=weight)
    return scene, None if slides else ClosedForm(1e-3, force=-weight * height)


def twins(dice: Dice) -> Drawn:
    """A block is pressed and sheared on an obstacle or a second block, with or without friction."""
    dice.element("P1", "P2", "JM", "AW", "P1", "P2", "JM", "P1-CEM", "JM-CEM")
    d, grid, friction = dice.dimension, dice.block(dice.between(0.4, 1)), dice.pick(0, dice.between(0.1, 1))
    friction *= dice.settings.get("element") != "arnold-winther"  # It refuses friction.
    wall, holds = _obstacles(dice)[0], []
    if dice.chance(0.5):
        grid += dice.block(0.5).mapped(lambda x: x * (1.4 - 0.4 * dice.up) - 0.2 - 0.3 * dice.up)
        wall, holds = Wall(bottom(d), "against", other=SECOND + bottom(d) + 1), [Hold(SECOND + bottom(d), dice.zero)]
    pushes = [dice.strain * (way * dice.sideways() - dice.up) for way in dice.pick([0.5], [0, 1], [1, 0.2])]
    stages = [Stage([Hold(bottom(d) + 1, push), *holds], [replace(wall, friction=friction)], {}, 2) for push in pushes]
    scene = dice.scene(grid, *stages, mixture=True)
    if "cem" in dice.settings["discretization"]:
        # The coarse grid follows the axes and the strip, and so does the multiscale error.
        dice.turns = dice.shifts = False
        return scene, Invariance(scene, dice.settings, dice.strain)
    other = {"strategy": dice.pick("hybrid", "monolithic"), "linear_solver": "direct"}
    distant = Wall(RIGHT, "plane", 5 * np.eye(d)[0], -np.eye(d)[0]) if dice.chance(0.5) else None
    # Without friction, the way to the last loads does not matter either.
    twin = scene if friction else replace(scene, stages=[replace(stages[-1], increments=None)])
    return scene, Invariance(twin, dice.settings | other, dice.strain, distant)
