"""The stress-displacement method with a multiscale bulk."""

from firecontact.plugin import Option
from firecontact_plugins._cem.multiscale import Multiscale
from firecontact_plugins.mixed import Mixed


class MixedCEM(Multiscale, Mixed):
    """Mixed elements in the strip, and a mixed CEM-GMsFEM basis in the bulk."""

    options = {**Mixed.options, **Multiscale.options, "fine_displacement": Option.switch(True)}
    equilibrated = True
