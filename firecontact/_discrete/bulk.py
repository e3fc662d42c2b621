"""The bulk, as a plugin sees it when it builds a reduced model."""

import numpy as np

from firecontact._algebra.indexing import components
from firecontact._discrete.model import Model
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Subdomain


class Bulk:
    """The `cells` of the `model` that lie in the bulk on this rank, and the number of `interface_unknowns`."""

    def __init__(self, subdomain: Subdomain, interface: Interface) -> None:
        self._subdomain, self._interface = subdomain, interface
        self.model: Model = subdomain.model
        self.cells: np.ndarray = subdomain.cells
        self.interface_unknowns = len(interface)

    def unknowns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Describe the unknowns q of each cell, which at supports are not Cartesian components.

        Returns their global numbers, the matrix T that gives the cell's nodal displacements Tq,
        which of them a support fixes, and the place of each in the interface's list, or −1.
        """
        d, nodes = self.model.dimension, self.model.nodes
        frame, fixed = self._subdomain.cell_frames(slice(None))
        numbers = components(nodes.ids[nodes.of_cells[self.cells]], d).reshape(fixed.shape)
        listed = d * self._interface.node.astype(np.int64) + self._interface.axis
        place = np.where(np.isin(numbers, listed), np.searchsorted(listed, numbers), -1)
        return numbers, frame, fixed, place
