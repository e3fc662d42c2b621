"""Reads MED files, as Salome writes them.

meshio fails on families without a group, on second-order prisms and pyramids, and on names with accents.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from firecontact._readers.elements import (
    HEXA,
    LINE,
    POINT,
    PRISM,
    PYRAMID,
    QUAD,
    TETRA,
    TRIANGLE,
    MeshFile,
    NamedSet,
    by_value,
    in_space,
    joined,
)
from firecontact._readers.hdf5 import load, name_of, open_hdf5
from firecontact._runtime.errors import InputError

_NAMES = {
    POINT: "PO1",
    LINE: "SE2 SE3 SE4",
    TRIANGLE: "TR3 TR6 TR7",
    QUAD: "QU4 QU8 QU9",
    TETRA: "TE4 T10",
    PYRAMID: "PY5 P13",
    PRISM: "PE6 P15 P18",
    HEXA: "HE8 H20 H27",
}
_SHAPES = {name: shape for shape, names in _NAMES.items() for name in names.split()}


def read_med(path: Path) -> MeshFile:
    """Read the one mesh of a file, with its groups of elements and of nodes."""
    with open_hdf5(path) as root:
        names = list(root.get("ENS_MAA", ()))
        if len(names) != 1:
            held = f"the meshes {', '.join(names)}. Export one, or a compound" if names else "no MED mesh"
            raise InputError(f"the file holds {held}")
        mesh = root["ENS_MAA"][names[0]]
        # From version 3 on, a mesh has a group for each time step.
        state = mesh if "NOE" in mesh else mesh[min(mesh)]
        if "COO" not in state["NOE"]:
            raise InputError("the mesh is a structured grid. Export it as an unstructured mesh.")
        file = MeshFile("MED", in_space(_table(state["NOE"]["COO"])))
        families = []
        for kind, block in state.get("MAI", {}).items():
            if kind not in _SHAPES:
                raise InputError(f"the mesh has cells of the type {kind}, such as polygons or polyhedra. Split them.")
            count = len(file.add(_SHAPES[kind], _table(block["NOD"]) - 1))
            families.append(load(block["FAM"]).reshape(count) if "FAM" in block else np.zeros(count, dtype=int))
        tables = mesh["FAS"] if "FAS" in mesh else root.get("FAS", {}).get(names[0], {})
        file.element_sets = _groups(joined(families), tables.get("ELEME", {}))
        if "FAM" in state["NOE"]:
            file.node_sets = _groups(load(state["NOE"]["FAM"]).reshape(len(file.points)), tables.get("NOEUD", {}))
        return file


def _table(dataset: Any) -> np.ndarray:
    """MED stores a table column by column."""
    return load(dataset).reshape(-1, int(np.ravel(dataset.attrs["NBR"])[0])).T


def _groups(numbers: np.ndarray, families: Any) -> list[NamedSet]:
    """Each element or node has one family, and a family lists the groups that its members belong to."""
    members, groups = dict(by_value(numbers)), defaultdict(list)
    for family in families.values():
        number = int(np.ravel(family.attrs["NUM"])[0])
        if "GRO" in family and number in members:
            for row in np.frombuffer(load(family["GRO"]["NOM"]).tobytes(), dtype=np.uint8).reshape(-1, 80):
                groups[name_of(row)].append(members[number])
    return [NamedSet(name, None, joined(pieces)) for name, pieces in groups.items() if name]
