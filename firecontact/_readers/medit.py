"""Reads Medit meshes, as Mmg, FreeFEM and Gmsh write them. Elements of one reference form a numbered set.

The binary form goes through meshio. Its reader for text refuses second-order elements and most free layouts.
"""

import re
import warnings
from pathlib import Path

import numpy as np

from firecontact._readers.elements import (
    HEXA,
    LINE,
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
from firecontact._readers.files import decode, read_bytes
from firecontact._readers.meshio_cells import call_meshio, from_meshio
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

# The shape of each keyword, and the numbers of nodes that it may have. Gmsh writes second order under the plain names.
_KEYWORDS = {
    **dict.fromkeys(("edges", "edgesp2"), (LINE, (2, 3))),
    **dict.fromkeys(("triangles", "trianglesp2"), (TRIANGLE, (3, 6))),
    **dict.fromkeys(("quadrilaterals", "quadrangles", "quadrilateralsq2"), (QUAD, (4, 9))),
    **dict.fromkeys(("tetrahedra", "tetrahedrap2"), (TETRA, (4, 10))),
    **dict.fromkeys(("hexahedra", "hexaedra", "hexahedraq2"), (HEXA, (8, 27))),
    **dict.fromkeys(("prisms", "pentahedra"), (PRISM, (6,))),
    "pyramids": (PYRAMID, (5,)),
}
_WORD = re.compile(r"(?<!\S)(?!nan\b|inf\b)[a-z]\w*")


def read_medit(path: Path) -> MeshFile:
    """Read a .mesh or .meshb file."""
    if path.suffix.lower() == ".meshb":
        with path.open("rb") as stream:
            mesh = call_meshio(lambda meshio: meshio.medit._medit.read_binary_buffer(stream))
        file, arrays = from_meshio(mesh, "Medit")
        references = arrays.get("medit:ref", joined([]))
    else:
        file, references = _read_text(decode(read_bytes(path, limits.MESH_FILE_BYTES)))
    file.element_sets = [NamedSet(None, number, members) for number, members in by_value(references)]
    return file


def _read_text(text: str) -> tuple[MeshFile, np.ndarray]:
    if text.lstrip().startswith("MFEM"):
        raise InputError("this is a mesh of MFEM, not of Medit. Save it from MFEM as VTK.")
    text = re.sub(r'#.*|"[^"\n]*"', "", text).lower()
    words = list(_WORD.finditer(text))
    ends = [*(word.start() for word in words[1:]), len(text)]
    sections = [(word[0], word.end(), end) for word, end in zip(words, ends, strict=False)]

    def table(name: str, start: int, end: int, widths: list[int]) -> np.ndarray:
        try:
            with warnings.catch_warnings(action="error"):
                numbers = np.fromstring(text[start:end], sep=" ")
            (width,) = [width for width in widths if len(numbers) == 1 + numbers[0] * width][:1]
        except (ValueError, IndexError, DeprecationWarning):
            line = 1 + text.count("\n", 0, start)
            raise InputError(f"line {line}: {name.title()} does not hold the numbers that its count says") from None
        return numbers[1:].reshape(-1, width)

    dimension = re.search(r"\bdimension\s+([23])\b", text)
    vertices = [section for section in sections if section[0] == "vertices"]
    if not dimension or len(vertices) != 1:
        raise InputError("this is not a Medit mesh, which has one Dimension, of 2 or 3, and one list of Vertices")
    file = MeshFile("Medit", in_space(table(*vertices[0], [int(dimension[1]) + 1])[:, :-1]))
    references = []
    for name, start, end in sections:
        if name in _KEYWORDS:
            shape, counts = _KEYWORDS[name]
            with np.errstate(invalid="ignore"):
                rows = table(name, start, end, [count + 1 for count in counts]).astype(np.int64)
            file.add(shape, rows[:, :-1] - 1)
            references.append(rows[:, -1])
        elif re.fullmatch(r"(triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids)[pq]\d", name):
            raise InputError(f"the mesh has {name.title()}, which are not read. Save it with first-order elements.")
    return file, joined(references)
