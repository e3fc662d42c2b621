"""Where the tips and the knife edges of a rigid tool press on a side in 3D. The normal is that of the side's face."""

import numpy as np

from firecontact._contact.broad_phase import SphereTree, members
from firecontact._contact.collisions import OVERHANG, Edges, crossings, least_of_each
from firecontact._contact.features import Features
from firecontact._contact.first_touch import LEAST_TILT, MOST_DESCENT, greatest_of_each, leads, slope_towards
from firecontact._contact.level_set import Measure
from firecontact._contact.rigid_corners import Spots
from firecontact._contact.sides import PlacedFacets, at
from firecontact._problem.geometry import dot, unit
from firecontact._problem.sharp_features import SharpFeatures

# The keys of tips and of crossings are below these. Those of the side's own corners are above.
_TIP_KEYS, _CROSSING_KEYS = -(1 << 40), -(1 << 41)
# Knife edges are paired within so many of the side's facets, beyond the least distance of its nodes from the tool.
_REACH = 3.0


def tips_on_facets(side: PlacedFacets, features: Features, tool: SharpFeatures, measure: Measure) -> Spots:
    """Return a spot under each tip that would touch the side first. The side is placed relative to the tool."""
    facets, distance = side.facets, np.linalg.norm(tool.tips - side.centroids[0], axis=1).max(initial=0)
    facet, tip = side.in_line_with(SphereTree(tool.tips[:, None]), side.extent + distance)
    foot, height = (values[:, 0] for values in side.project(facet, tool.tips[tip, None]))
    miss = -foot.min(axis=1) * facets.diameter[facet]
    hit = np.flatnonzero(miss <= OVERHANG * facets.diameter[facet] + features.bend[facet] * np.maximum(height, 0))
    best = hit[least_of_each(tip[hit], abs(height[hit]) + np.maximum(miss[hit], 0))]
    facet, tip, foot = facet[best], tip[best], foot[best].clip(0)
    foot /= foot.sum(axis=1, keepdims=True)
    normal = facets.smooth.at(facet, foot)[1]

    point, row = members(tool.starts, tip)
    descent = greatest_of_each(point, len(tip), -dot(tool.arms[row], normal[point, None]).min(axis=1))
    tilt = np.linalg.norm(tool.normals[row] + normal[point], axis=1)
    is_first = np.bincount(point, ~leads(tilt, features.bend[facet[point]], descent[point]), len(tip)) == 0
    spots = Spots(
        _TIP_KEYS - tip, normal, _gaps(side, facet, foot, tool.tips[tip], normal), np.arange(len(tip)), facet, foot
    )
    return spots[is_first & _is_near(side, facet, foot, tool.tips[tip], normal, measure)]


def knives_on_edges(
    side: PlacedFacets, features: Features, tool: SharpFeatures, measure: Measure, distance: float
) -> Spots:
    """Return a spot where a knife edge crosses an edge of a facet. The nearest node has some `distance` to the tool."""
    facets, edges = side.facets, Edges(side, features)
    reach = np.full(len(tool.ends), abs(distance) + _REACH * np.median(facets.diameter))
    knife, edge = SphereTree(edges.ends).near(tool.ends[:, 0], tool.ends[:, 1], reach)
    directions = unit(tool.ends[knife, 1] - tool.ends[knife, 0])
    hit, along, normal = crossings(edges.ends[edge], edges.direction[edge], tool.ends[knife], directions)
    knife, edge, directions = knife[hit], edge[hit], directions[hit]
    normal *= np.where(dot(normal, edges.outward[edge]) < 0, -1, 1)[:, None]
    normal = edges.smoothed(normal, edge, along[:, 0], directions)

    point, row = members(edges.incidences.starts, edge)
    facet, barycentric = edges.on_facets(row, along[point, 0])
    descent = slope_towards(facets, facet, barycentric, normal[point])[1] - features.bend[facet]
    rise = dot(tool.flanks[knife], normal[:, None]).min(axis=1)
    is_first = (greatest_of_each(point, len(edge), descent) <= MOST_DESCENT) & (rise > LEAST_TILT)

    foot = edges.on_facets(edges.incidences.first[edge], along[:, 0])
    on_tool = tool.ends[knife, 0] + along[:, 1:] * (tool.ends[knife, 1] - tool.ends[knife, 0])
    key = _CROSSING_KEYS - (knife.astype(np.int64) * len(edges.incidences) + edge)
    spots = Spots(key, normal, _gaps(side, *foot, on_tool, normal), point, facet, barycentric)
    return spots[is_first & _is_near(side, *foot, on_tool, normal, measure)]


def _gaps(
    side: PlacedFacets, facet: np.ndarray, foot: np.ndarray, on_tool: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """Return the gaps (c) from some points of the smooth and undeformed side to points of the tool."""
    return dot(normal, on_tool - at(side.facets.corners, facet, foot) - side.facets.smooth.at(facet, foot)[0])


def _is_near(
    side: PlacedFacets, facet: np.ndarray, foot: np.ndarray, on_tool: np.ndarray, normal: np.ndarray, measure: Measure
) -> np.ndarray:
    """Mark the points (c) of the tool that lie before the side, or that the tool has pushed in through it.

    One that lies deep behind the side, while the tool does not cut the side above it, is beyond the body.
    """
    on_side = at(side.corners, facet, foot)
    is_near = dot(normal, on_side - on_tool) < side.facets.diameter[facet]
    is_near[~is_near] = measure(on_side[~is_near])[0] < 0
    return is_near
