"""The displacement method with a multiscale bulk."""

from firecontact_plugins._cem.multiscale import Multiscale
from firecontact_plugins.primal import Primal


class PrimalCEM(Multiscale, Primal):
    """Lagrange displacements in the strip, and a CEM-GMsFEM basis in the bulk."""

    options = {**Primal.options, **Multiscale.options}
    equilibrated = False
