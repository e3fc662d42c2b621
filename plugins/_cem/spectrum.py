"""The local spectral problem a(φ, v) = ω s(φ, v) on a free coarse cell, and the choice of its modes."""

import numpy as np
from scipy.linalg import lapack

from firecontact_plugins._cem.cholesky import Matrix, cholesky, solver

# s(u, v) = ∫ WEIGHT μ/H² u·v. The shear modulus, unlike λ + 2μ, keeps the spectrum in place as ν → ½.
WEIGHT = 30.0

# A uniform cell's first mode beyond the rigid ones has ω·WEIGHT of 15 to 20. Modes well below that move stiff parts
# against each other, and a basis without them decays slowly.
SOFT = 5.0 / WEIGHT

_EQUAL = 1e-3
_SWEEPS = 6

# Up to this many unknowns the matrices are dense, and finding all modes is faster than iterating for a few.
_TINY = 80


def _ritz(stiffness: Matrix, mass: Matrix, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gram = block.T @ (mass @ block)
    scale = np.sqrt(np.diag(gram))
    sizes, axes = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = sizes > 1e-12 * sizes[-1]
    block = block @ (axes[:, kept] / np.sqrt(sizes[kept]) / scale[:, None])
    values, vectors = np.linalg.eigh(block.T @ (stiffness @ block))
    return values, block @ vectors


def _count(values: np.ndarray, least: int, wanted: int | None) -> tuple[int, int]:
    """Return how many of the rising eigenvalues to keep, and how many they call for."""
    needed = max(least, int((values < SOFT).sum()))
    count = min(needed if wanted is None else max(wanted, least), len(values))
    while least < count < len(values) and values[count] - values[count - 1] <= _EQUAL * values[count]:
        count += 1
    return count, needed


def _all_modes(stiffness: np.ndarray, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all finite eigenvalues and their modes. The mass may be singular, so this solves for 1/(ω + SOFT)."""
    inverse = lapack.dtrtri(cholesky(stiffness + SOFT * mass), lower=True)[0]
    reciprocals, vectors = np.linalg.eigh(inverse @ mass @ inverse.T)
    finite = np.flatnonzero(reciprocals > 1e-10 * reciprocals[-1])[::-1]
    return 1 / reciprocals[finite] - SOFT, inverse.T @ vectors[:, finite] / np.sqrt(reciprocals[finite])


def lowest_modes(stiffness: Matrix, mass: Matrix, rigid: np.ndarray, wanted: int | None) -> tuple[np.ndarray, int]:
    """Return s-orthonormal modes, and how many the spectrum calls for: the rigid ones and all soft ones.

    Without `wanted`, it returns that many. A cut never parts equal eigenvalues.
    Block inverse iteration finds repeated eigenvalues reliably, which a Lanczos method does not.
    """
    size, least = stiffness.shape[0], rigid.shape[1]
    if size <= _TINY:
        values, block = _all_modes(stiffness, mass)
        count, needed = _count(values, least, wanted)
        return block[:, :count], needed
    solve = solver(stiffness + SOFT * mass)
    width = 2 * max(wanted or 0, least) + 8
    while True:
        block = np.hstack([rigid, np.random.default_rng(0).standard_normal((size, width))])[:, :size]
        for sweep in range(_SWEEPS):
            block = solve(mass @ block)
            if sweep % 2 or sweep == 0:
                values, block = _ritz(stiffness, mass, block)
        count, needed = _count(values, least, wanted)
        if 2 * count <= width or width >= size:
            return block[:, :count], needed
        width *= 2
