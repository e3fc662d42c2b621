"""Reads XDMF files, with their data in the file, in HDF5 or in raw binary.

meshio reads one grid alone, while DOLFINx keeps the tags of cells and facets in further grids.
"""

import re
import warnings
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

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
    Shape,
    by_value,
    damage,
    in_space,
)
from firecontact._readers.files import blame, decode, locate, read_bytes
from firecontact._readers.hdf5 import load, open_hdf5
from firecontact._readers.tags import node_tag_sets, tag_sets, weld
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

# By the first three letters of the topology's name, which ends in the number of nodes if that is not the least.
_SHAPES = {"edg": LINE, "tri": TRIANGLE, "qua": QUAD, "tet": TETRA, "pyr": PYRAMID, "wed": PRISM, "hex": HEXA}
# The shape and the number of nodes for each code of a mixed topology. Codes 1 to 3 are followed by that number.
_CODES = {
    **{4: (TRIANGLE, 3), 5: (QUAD, 4), 6: (TETRA, 4), 7: (PYRAMID, 5), 8: (PRISM, 6), 9: (HEXA, 8)},
    **{34: (LINE, 3), 35: (QUAD, 9), 36: (TRIANGLE, 6), 37: (QUAD, 8), 38: (TETRA, 10), 39: (PYRAMID, 13)},
    **{40: (PRISM, 15), 41: (PRISM, 18), 48: (HEXA, 20), 49: (HEXA, 24), 50: (HEXA, 27)},
}
_COUNTED = {(1, 1): POINT, (2, 2): LINE, (3, 3): TRIANGLE, (3, 4): QUAD}


def read_xdmf(path: Path) -> MeshFile:
    """Read all grids of a file, and of a series in time the first. Their arrays of whole numbers are the sets."""
    text = re.sub(r"^\s*<\?xml[^>]*>", "", decode(read_bytes(path, limits.MESH_FILE_BYTES)))
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"this is not whole XML: {error}") from None
    grids = [grid for domain in root.findall("Domain") for grid in _grids(domain) if grid.find("Topology") is not None]
    if not grids or grids[0].find("Geometry") is None:
        raise InputError("the file has no XDMF Grid with a Topology and a Geometry")
    with damage("the file"):
        return _Reader(root, path.parent).read(grids)


def _grids(parent: Element) -> list[Element]:
    children = parent.findall("Grid")
    if parent.get("CollectionType", "").lower() == "temporal":
        children = children[:1]
    return [grid for child in children for grid in (_grids(child) if child.find("Grid") is not None else [child])]


class _Reader:
    def __init__(self, root: Element, folder: Path) -> None:
        self._root, self._folder = root, folder

    def read(self, grids: list[Element]) -> MeshFile:
        # A grid without a Geometry includes that of the first. Grids with the same coordinates share their nodes.
        clouds: list[np.ndarray] = []
        owners = []
        for grid in grids:
            geometry = grid.find("Geometry")
            points = clouds[0] if geometry is None or not len(geometry) else self._points(geometry)
            same = [index for index, cloud in enumerate(clouds) if np.array_equal(cloud, points, equal_nan=True)]
            owners.append(same[0] if same else len(clouds))
            clouds += [] if same else [points]
        file, starts = MeshFile("XDMF", np.concatenate(clouds)), np.cumsum([0, *map(len, clouds)])
        for grid, owner in zip(grids, owners, strict=True):
            elements = self._elements(file, grid.findall("Topology")[0], starts[owner])
            file.element_sets += tag_sets(self._arrays(grid, "cell"), elements, _names(grid))
            nodes = node_tag_sets(self._arrays(grid, "node"), len(clouds[owner]))
            for entry in grid.findall("Set"):
                name, members = entry.get("Name"), self._data(entry.findall("DataItem")[0]).ravel().astype(np.int64)
                kind = entry.get("SetType", entry.get("Type", "")).lower()
                if kind == "node":
                    nodes.append(NamedSet(name, None, np.arange(len(clouds[owner]))[members]))
                elif kind == "cell":
                    file.element_sets.append(NamedSet(name, None, elements[members]))
            file.node_sets += [NamedSet(group.name, None, group.members + starts[owner]) for group in nodes]
            if len(grids) > 1 and grid.get("Name"):
                file.element_sets.append(NamedSet(grid.get("Name"), None, elements))
        weld(file)
        return file

    def _points(self, geometry: Element) -> np.ndarray:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        items = [self._data(item) for item in geometry.findall("DataItem")]
        if kind in ("X_Y", "X_Y_Z"):
            return in_space(np.column_stack([item.ravel() for item in items]))
        if kind not in ("XY", "XYZ"):
            raise InputError(f"the grid is structured ({kind}). For voxels, use a box with `phases`.")
        return in_space(items[0].reshape(-1, len(kind)))

    def _elements(self, file: MeshFile, topology: Element, first_node: int) -> np.ndarray:
        """Add the elements of a grid, and return their indices in the grid's order."""
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        counted = {"polyvertex": POINT, "polyline": LINE}
        shape = counted.get(kind, _SHAPES.get(kind[:3]))
        if shape is None and kind != "mixed":
            raise InputError(f"the grid has the topology {kind!r}, which cannot be split into simplices")
        nodes = self._data(topology.findall("DataItem")[0]).astype(np.int64)
        first_node -= int(topology.get("BaseOffset", 0))
        if shape is not None:
            digits = re.search(r"\d+$", kind)
            width = int(digits[0] if digits else topology.get("NodesPerElement") or shape.corners)
            # Beyond 27 nodes the order is higher than two.
            return file.add(shape, nodes.reshape(-1, width)[:, : shape.corners if width > 27 else width] + first_node)
        nodes = nodes.ravel()
        kinds, numbers, starts = _walk(nodes.tolist())
        elements = np.empty(len(starts), dtype=np.int64)
        for number, places in by_value(numbers):
            shape, width = kinds[number]
            elements[places] = file.add(shape, nodes[starts[places, None] + np.arange(width)] + first_node)
        return elements

    def _arrays(self, grid: Element, centre: str) -> dict[str, np.ndarray]:
        return {
            entry.get("Name", ""): self._data(entry.findall("DataItem")[0])
            for entry in grid.findall("Attribute")
            if entry.get("Center", "Node").lower() == centre
            and entry.get("AttributeType", entry.get("Type", "Scalar")).lower() in ("scalar", "none")
            and entry.findall("DataItem")[0].get("ItemType", "Uniform").lower() == "uniform"
        }

    def _data(self, item: Element, depth: int = 0) -> np.ndarray:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            target = self._root.find((text if reference == "XML" else reference).removeprefix("/Xdmf/"))
            if target is None or depth > 10:
                raise InputError(f"the reference {text or reference!r} leads to no data")
            return self._data(target, depth + 1)
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise InputError(f"a DataItem of the type {item.get('ItemType')} is not evaluated. Save plain arrays.")
        form = item.get("Format", "XML").lower()
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        if form == "hdf":
            name, _, dataset = text.rpartition(":")
            with blame(name), open_hdf5(locate(self._folder, name)) as file:
                if dataset not in file:
                    raise InputError(f"there is no dataset {dataset!r}")
                return load(file[dataset])
        count = int(np.prod([int(size) for size in item.attrib["Dimensions"].split()]))
        if form == "binary":
            code = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}[kind]
            size = "1" if "char" in kind else item.get("Precision", "4")
            order = ">" if item.get("Endian", "").lower() == "big" else "<"
            with blame(text):
                data = read_bytes(locate(self._folder, text), limits.MESH_FILE_BYTES)
            return np.frombuffer(data, order + code + size, count, int(item.get("Seek", 0)))
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, dtype=float if kind == "float" else np.int64, sep=" ").reshape(count)


def _walk(numbers: list[int]) -> tuple[list[tuple[Shape, int]], np.ndarray, np.ndarray]:
    """Cut a mixed topology into elements. Return the kinds that occur, and each element's kind and first node."""
    kinds: dict[tuple[int, int], int] = {}
    found, starts, position = [], [], 0
    while position < len(numbers):
        code = numbers[position]
        count = _CODES[code][1] if code in _CODES else numbers[position + 1]
        if code not in _CODES and (code, count) not in _COUNTED:
            raise InputError(f"the grid has cells of XDMF's type {code}, which cannot be split into simplices")
        found.append(kinds.setdefault((code, count), len(kinds)))
        starts.append(position + (1 if code in _CODES else 2))
        position = starts[-1] + count
    shapes = [_CODES.get(code) or (_COUNTED[code, count], count) for code, count in kinds]
    return shapes, np.array(found, dtype=np.int64), np.array(starts, dtype=np.int64)


def _names(grid: Element) -> dict[int, str]:
    """Return the names of Gmsh's groups, which meshio keeps in an Information, if their numbers tell them apart."""
    text = "".join(entry.text or "" for entry in grid.findall("Information"))
    pairs = [(int(number), name) for name, number in re.findall(r'<map key="([^"]+)"[^>]*>\s*(\d+)', text)]
    return dict(pairs) if len(dict(pairs)) == len(pairs) else {}
