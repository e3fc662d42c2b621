"""The names that plugins build on. All but Discretization and Option load Firedrake, on first use."""

from typing import TYPE_CHECKING

from firecontact._lazy import lazy_exports

if TYPE_CHECKING:
    from firecontact._discrete.firedrake_internals import broken_space as broken_space
    from firecontact._discrete.hybridized import MixedModel as MixedModel
    from firecontact._discrete.model import DisplacementModel as DisplacementModel
    from firecontact._discrete.model import Load as Load
    from firecontact._discrete.model import Model as Model
    from firecontact._discrete.model import State as State
    from firecontact._discrete.rigid import rigid_modes as rigid_modes
    from firecontact._discretization import Discretization as Discretization
    from firecontact._options import Option as Option
    from firecontact._parallel import together as together
    from firecontact._progress import Progress as Progress
    from firecontact._split.bulk import Bulk as Bulk
    from firecontact._subproblems.reduction import Reduction as Reduction

__all__, __getattr__ = lazy_exports(
    {
        "_discrete.firedrake_internals": ["broken_space"],
        "_discrete.hybridized": ["MixedModel"],
        "_discrete.model": ["DisplacementModel", "Load", "Model", "State"],
        "_discrete.rigid": ["rigid_modes"],
        "_discretization": ["Discretization"],
        "_options": ["Option"],
        "_parallel": ["together"],
        "_progress": ["Progress"],
        "_split.bulk": ["Bulk"],
        "_subproblems.reduction": ["Reduction"],
    }
)
