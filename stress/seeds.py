"""Which family a seed draws, and on how many ranks it runs. Needs no Firedrake.

Seeds 0 to 999 draw smooth contacts, and 1000 to 1999 corners and assemblies. Further thousands alternate likewise.
Seeds from a million on draw parts that are refined to an accuracy. Everywhere, the families take turns.
"""

SMOOTH = (
    *("pushed_block", "pressed_block", "touching_block", "loose_block", "slender_strip", "curved_shoe", "press_fit"),
    *("stack", "dragged_block", "block_on_slope", "twins", "pushed_block", "loose_block", "stack", "twins"),
)
CORNER = (
    *("wedge_tip", "tilted_block", "chamfered_block", "crossed_edges"),
    *("corner_on_ramp", "beam_on_ridges", "leaning_plank", "passing_clear"),
)
ASSEMBLY = (
    *("grooved_base", "thin_layers", "overhanging_block", "sliding_block"),
    *("round_roller", "turned_fit", "oblique_landing"),
)
# A thousand seeds from here on hold 400 smooth contacts, and 600 corners and assemblies.
FIRST_SEED = 600
SHAPE = ("chamfer", "polygon", "stretched_ring", "boxed_layer", "boxed_load")
FIRST_SHAPE_SEED = 1_000_000


def family_of(seed: int) -> str:
    """Return the name of a seed's family."""
    names = SHAPE if seed >= FIRST_SHAPE_SEED else CORNER + ASSEMBLY if seed // 1000 % 2 else SMOOTH
    return names[seed % len(names)]


def ranks_of(seed: int) -> int:
    """Return the number of ranks that a seed's case runs on. One case in eight has several."""
    return {7: 2, 15: 2, 23: 2, 31: 3}.get(seed % 32, 1)
