"""Opens HDF5 files, which hold MED meshes, XDMF data and newer Exodus files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from firecontact._readers.elements import damage
from firecontact._readers.files import decode, read_bytes
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

SIGNATURE = b"\x89HDF"


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Yield an h5py File. Any failure in the block is put down to the file."""
    if SIGNATURE not in read_bytes(path, limits.MESH_FILE_BYTES, count=8192):
        raise InputError("this is not an HDF5 file")
    try:
        import h5py
    except ImportError:
        raise InputError("reading this file needs h5py, which comes with Firedrake") from None
    with damage("the file"), h5py.File(path, "r") as file:
        yield file


def load(dataset: Any) -> np.ndarray:
    """Return a whole dataset. A compressed one may be far larger than its file."""
    limits.check_array(int(dataset.size) * dataset.dtype.itemsize)
    return np.asarray(dataset[()])


def name_of(characters: Any) -> str:
    """Return a name that is stored as a padded row of bytes."""
    data = characters.encode() if isinstance(characters, str) else np.asarray(characters).tobytes()
    data = data.partition(b"\0")[0].strip()
    return decode(data) if data else ""
