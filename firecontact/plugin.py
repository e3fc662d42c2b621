"""The names that plugins build on. All but Discretization and Option load Firedrake, on first use."""

from typing import TYPE_CHECKING

from firecontact._runtime.lazy import lazy_exports

if TYPE_CHECKING:
    from firecontact._discrete.bulk import Bulk as Bulk
    from firecontact._discrete.hybridized import MixedModel as MixedModel
    from firecontact._discrete.model import DisplacementModel as DisplacementModel
    from firecontact._discrete.model import Load as Load
    from firecontact._discrete.model import Model as Model
    from firecontact._discrete.model import State as State
    from firecontact._discrete.reduction import Reduction as Reduction
    from firecontact._discrete.rigid import rigid_modes as rigid_modes
    from firecontact._plugins.discretization import Discretization as Discretization
    from firecontact._plugins.option import Option as Option
    from firecontact._runtime.firedrake_internals import broken_space as broken_space
    from firecontact._runtime.parallel import together as together
    from firecontact._runtime.progress import Progress as Progress

__all__, __getattr__ = lazy_exports(
    {
        "_runtime.firedrake_internals": ["broken_space"],
        "_discrete.hybridized": ["MixedModel"],
        "_discrete.model": ["DisplacementModel", "Load", "Model", "State"],
        "_discrete.rigid": ["rigid_modes"],
        "_plugins.discretization": ["Discretization"],
        "_plugins.option": ["Option"],
        "_runtime.parallel": ["together"],
        "_runtime.progress": ["Progress"],
        "_discrete.bulk": ["Bulk"],
        "_discrete.reduction": ["Reduction"],
    }
)
