"""Makes sets of the arrays of whole numbers with which VTK and XDMF files tag their cells and nodes."""

from collections.abc import Mapping

import numpy as np

from firecontact._readers.elements import MeshFile, NamedSet, by_value
from firecontact._readers.simplices import first_rows, row_numbers

# Arrays that usually hold the regions, the likeliest first.
_USUAL = (
    "gmsh:physical",
    "cellentityids",
    "medit:ref",
    "nastran:ref",
    "region",
    "regions",
    "material",
    "materials",
    "materialid",
    "materialids",
    "objectid",
    "name_to_read",
)
# An array with more values than this numbers the cells themselves.
_MOST_VALUES = 10_000


def tag_sets(
    arrays: Mapping[str, np.ndarray], members: np.ndarray, names: Mapping[int, str] | None = None
) -> list[NamedSet]:
    """Return a set "array=value" for each value of each array, which has an entry for each of `members`.

    The values of the only or the usual array are the sets' numbers too, and `names` may name them. An array of zeros
    and ones is also a set of its own name. meshio stores its sets "a" and "b" as an array "a-b" of zeros and ones.
    """
    tags = {name: values for name, array in arrays.items() if (values := _whole(array, len(members))) is not None}
    usual = sorted((name for name in tags if name.lower() in _USUAL), key=lambda name: _USUAL.index(name.lower()))
    main = usual[0] if usual else next(iter(tags)) if len(tags) == 1 else None
    sets = []
    for name, values in tags.items():
        groups = {value: members[places] for value, places in by_value(values)}
        sets += [NamedSet(f"{name}={value}", value if name == main else None, part) for value, part in groups.items()]
        words = name.split("-")
        if name == main and names:
            sets += [NamedSet(names[value], None, part) for value, part in groups.items() if value in names]
        elif max(groups) == len(words) - 1 and (len(words) > 1 or min(groups) == -1):
            sets += [NamedSet(words[value], None, part) for value, part in groups.items() if value >= 0]
        elif set(groups) == {0, 1}:
            sets.append(NamedSet(name, None, groups[1]))
    return sets


def _whole(array: np.ndarray, count: int) -> np.ndarray | None:
    """Return an array as tags, or None if it holds a result, as a vector or a stress is."""
    if not count or array.size != count or array.dtype.kind not in "biuf":
        return None
    with np.errstate(invalid="ignore"):
        values = array.ravel().astype(np.int64)
    return values if (values == array.ravel()).all() and len(np.unique(values)) <= _MOST_VALUES else None


def node_tag_sets(arrays: Mapping[str, np.ndarray], count: int) -> list[NamedSet]:
    """Return the sets of nodes. They have no numbers, and arrays of floating-point numbers are results."""
    whole = {name: array for name, array in arrays.items() if array.dtype.kind != "f"}
    sets = tag_sets(whole, np.arange(count))
    return [NamedSet(group.name, None, group.members) for group in sets if len(group.members) > 1]


def weld(file: MeshFile) -> None:
    """Merge nodes that coincide, if no two cells share one. Files of results are often written so."""
    used = np.concatenate([np.empty(0, dtype=np.int64), *(block.corners.ravel() for block in file.blocks)])
    if not len(used) or np.bincount(used).max() > 1 or not np.isfinite(file.points).all():
        return
    low, size = file.points.min(axis=0), np.ptp(file.points, axis=0).max() or 1.0
    places = row_numbers(np.rint((file.points - low) / size * 2.0**30).astype(np.int64))
    kept = first_rows(places)[places]
    for block in file.blocks:
        block.corners[:] = kept[block.corners]
    for group in file.node_sets:
        group.members[:] = kept[group.members]
