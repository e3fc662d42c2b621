"""Reads VTK's unstructured grids in XML, through meshio."""

import re
import tempfile
from pathlib import Path

import numpy as np

from firecontact._readers.elements import MeshFile
from firecontact._readers.files import decode, read_bytes
from firecontact._readers.meshio_cells import call_meshio, from_meshio
from firecontact._readers.tags import node_tag_sets, tag_sets, weld
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError


def read_vtu(path: Path) -> MeshFile:
    """Read a file of one piece. Its arrays of whole numbers are the sets."""
    data = read_bytes(path, limits.MESH_FILE_BYTES)
    if not re.search(rb"<AppendedData[^>]*raw", data):
        data = re.sub(r"^\s*<\?xml[^>]*>", "", decode(data)).encode()
    head = data.partition(b"<AppendedData")[0]
    if not re.search(rb"<VTKFile[^>]*[\"']UnstructuredGrid", head):
        raise InputError("this is not an unstructured grid in VTK's XML format")
    counts = re.findall(rb"<Piece[^>]*NumberOfCells\s*=\s*[\"']\s*(\d+)", head)
    if len(counts) > 1:
        # meshio would keep the cells of the last alone.
        raise InputError(f"the grid is in {len(counts)} pieces. Merge them, as ParaView's Clean to Grid does.")
    if b"vtkLZ4DataCompressor" in head[:2000]:
        raise InputError("the file is compressed with LZ4. Save it with ZLib, LZMA or no compression.")
    limits.check_array(40 * sum(map(int, counts)))
    # Later versions differ only in the nodes of higher-order hexahedra and in polyhedra, and meshio refuses them all.
    data = re.sub(rb'(<VTKFile[^>]*version=")2\.\d', rb"\g<1>1.0", data, count=1)
    # meshio reads from real files alone, and in one encoding.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh.vtu")
        copy.write_bytes(data)
        mesh = call_meshio(lambda meshio: meshio.vtu.read(str(copy)))
    file, arrays = from_meshio(mesh, "VTU")
    file.element_sets = tag_sets(arrays, np.arange(file.element_count))
    file.node_sets = node_tag_sets(mesh.point_data, len(file.points))
    weld(file)
    return file
