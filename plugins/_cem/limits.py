"""Refuses a multiscale bulk that would not fit, before its patches are solved."""

import os
import socket
from contextlib import suppress
from pathlib import Path

import numpy as np

import firecontact
from firecontact_plugins._cem.grid import CoarseGrid

# The most matrix entries of one patch problem. Each takes about 50 bytes once it is factored.
MAX_PATCH_ENTRIES = 2e8

# Up to this many coarse cells, the lists of the patches' members are small whatever the layers.
MANY_CELLS = 3000


def patch_entries(members: list[np.ndarray], rims: np.ndarray) -> float:
    """Return the matrix entries of the largest patch. `rims` counts the rim unknowns of every coarse cell."""
    entries = rims**2.0
    return max(entries[patch].sum() for patch in members)


def check_patches(entries: float) -> None:
    """Refuse patch problems that would not fit."""
    if entries > MAX_PATCH_ENTRIES:
        raise firecontact.InputError(
            f"solver.oversampling: the largest patch has {entries:.1e} matrix entries and needs about "
            f"{entries * 5e-8:.0f} GB; the limit is {MAX_PATCH_ENTRIES:.0e}. Use fewer layers or more coarse_cells, "
            "or the fine discretization."
        )


def machine_memory() -> float:
    """Return the bytes of memory of this machine, or of its container."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory


def check_memory(
    grid: CoarseGrid, members: list[np.ndarray], rims: np.ndarray, sources: np.ndarray, interface: int
) -> None:
    """Refuse a basis and a coarse problem that exceed the memory of a machine.

    `sources` counts the standard sources of every coarse cell.
    """
    columns = np.zeros(len(rims))
    for patch, count in zip(members, sources, strict=True):
        columns[patch] += count
    mine, d = grid.mine, grid.boxes.shape[1]
    basis = 8 * rims[mine] @ columns[mine]
    # A function meets those whose patch overlaps its own. An entry is held by SciPy, PETSc and MUMPS, and fills in.
    matrix = 40 * sources[mine] @ np.minimum(2**d * columns[mine], sources.sum()) / 2
    shares = grid.comm.allgather((socket.gethostname(), basis + matrix + 32.0 * interface**2, machine_memory()))
    for host, memory in {host: memory for host, _, memory in shares}.items():
        if (needed := sum(share for other, share, _ in shares if other == host)) > memory:
            raise firecontact.InputError(
                f"solver.coarse_cells: the basis on {len(rims):,} coarse cells and {interface:,} interface unknowns "
                f"needs about {needed / 1e9:.3g} GB on one machine; the limit is its memory of {memory / 1e9:.3g} GB. "
                "Use fewer coarse cells, modes or layers, more machines, or the fine discretization."
            )
