"""One entry of the convergence history."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """An outer iteration, or a Newton step of the monolithic strategy.

    `change` is the relative change that the stopping criterion compares with the tolerance.
    `active` counts the contact points under pressure. `newton` and `krylov` count the inner steps.
    """

    iteration: int
    change: float
    active: int
    newton: int
    krylov: int
