"""Robin operators on the interface."""

import numpy as np
from scipy import sparse

from firecontact._algebra.indexing import Selection
from firecontact._controller.subproblem import Trace
from firecontact._discrete.strip import Interface
from firecontact._runtime.types import Mat

# A new Robin operator costs a new set-up of the strip. It must be at least this many times as stiff.
_WORTH_REFITTING = 100


class Robin:
    """A Robin operator on the interface: a dense `matrix`, or its diagonal."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix, self.is_diagonal = matrix, matrix.ndim == 1

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        return self.matrix * x if self.is_diagonal else self.matrix @ x

    def fitted(self, answer: Trace) -> "Robin":
        """Return an operator that suits the first answer of the other side. Most are kept as they are."""
        return self

    def added_to(self, dense: np.ndarray) -> np.ndarray:
        return dense + (np.diag(self.matrix) if self.is_diagonal else self.matrix)

    def add_to_sparse(self, matrix: Mat, interface: Selection) -> None:
        if self.is_diagonal:
            matrix.axpy(
                1, interface.embedded(sparse.diags_array(self.matrix), matrix), matrix.Structure.SUBSET_NONZERO_PATTERN
            )
        else:
            matrix.axpy(1, interface.embedded(self.matrix, matrix))


class MaterialRobin(Robin):
    """A diagonal that stands for the bulk, from its moduli on the interface.

    The bulk answers a wave of length ℓ with a stiffness of about E/ℓ. This takes ℓ between h and the body's `size`.
    Stiff inclusions mostly float in the rest, so at first they count as no stiffer than it.
    """

    def __init__(self, interface: Interface, size: float) -> None:
        self._modulus, self._scale = interface.modulus, interface.area / np.sqrt(interface.size * size)
        self._typical = float(np.median(self._modulus))
        super().__init__(self._up_to(self._typical))

    def _up_to(self, modulus: float) -> np.ndarray:
        return np.minimum(self._modulus, modulus) * self._scale

    def fitted(self, answer: Trace) -> Robin:
        """Stiff parts that form a network bear the load. They then count as stiff enough to give the bulk's forces."""
        modulus, force = self._typical, abs(answer.force).sum()
        while modulus < self._modulus.max() and self._up_to(modulus) @ abs(answer.displacement) < force:
            modulus *= 2
        return Robin(self._up_to(modulus)) if modulus > _WORTH_REFITTING * self._typical else self
