"""A primal-dual interior-point method for Coulomb's law. Its number of steps hardly depends on the number of points.

The normal force λ and the slack s = g − y + cλ stay positive, and their product is driven to zero by Mehrotra's
predictor and corrector. With friction, X = (μλ, tangential force) and Z = (γ, −slip) stay inside the round cone, and
are paired in Nesterov and Todd's scaling. Each step is a linearized law in which every point is a spring, so any system
can solve it.
"""

from dataclasses import dataclass, replace

import numpy as np

from firecontact._contact.coulomb import Coulomb
from firecontact._contact.law import STICK, Response
from firecontact._contact.system import Iterate, Tangent
from firecontact._contact.tally import Tally

_MOST_STEPS = 80
_KRYLOV_TOLERANCE = 1e-4


@dataclass(frozen=True)
class _Direction:
    """A step of the `iterate`, of the `slack` (m) and of the `cone` variables Z (rough points, d)."""

    iterate: Iterate
    slack: np.ndarray
    cone: np.ndarray


class InteriorPoint:
    """Starts from the system's displacements. `reach` is how far the contact points may have to move.

    Only the points that `chosen` (m) marks take part. The others stay open.
    """

    def __init__(self, tally: Tally, law: Coulomb, reach: float, chosen: np.ndarray) -> None:
        self._tally, self._system, self._law = tally, tally.system, law
        points, now = law.points, tally.system.current
        self._chosen, self._rough = chosen, np.flatnonzero((points.friction > 0) & points.usable & chosen)
        self._weights = np.maximum(points.area / points.area.mean(), 1e-4)
        violation, bedding = law.violation(now.displacement, 0 * now.force)[:, 0], points.bedding * chosen
        overlap = np.maximum(violation, 0)
        force = tally.system.problem.force_scale + bedding @ overlap + abs(now.force[:, 0]).sum()
        length = max(reach, overlap.max(), -violation[chosen].max(), force / bedding.sum())
        self._slack = overlap - violation + length
        self._cone = np.zeros((len(self._rough), now.force.shape[1]))
        self._cone[:, 0] = self._slack[self._rough]
        forces = np.zeros(now.force.shape)
        forces[:, 0] = length * force / chosen.sum() * self._weights / self._slack * chosen
        self._current, self._infeasible, self._steps = replace(now, force=forces), 1.0, 0

    def run(self, target: float) -> bool:
        """Go on until the forces miss the law by the share `target` at most. Say whether that was reached."""
        tally, self._system.current = self._tally, self._current
        while self._steps < _MOST_STEPS and tally.steps_left > 0 and not tally.stopped:
            if max(tally.mismatch(self._chosen), self._infeasible) <= target:
                return True
            with np.errstate(all="ignore"):
                if not self._step():
                    break
        return False

    def _over_force(self, values: np.ndarray) -> np.ndarray:
        """Divide by the normal forces of the chosen points. The others get zero."""
        return np.divide(values, self._current.force[:, 0], out=np.zeros(len(values)), where=self._chosen)

    def _cone_forces(self, force: np.ndarray) -> np.ndarray:
        """X"""
        return np.column_stack([self._law.points.friction[self._rough] * force[self._rough, 0], force[self._rough, 1:]])

    def _gap(self, direction: _Direction | None = None, length: float = 0.0) -> float:
        """Return the mean complementarity product, after a step of some length."""
        force, slack, cone = self._current.force, self._slack, self._cone
        if direction is not None:
            force, slack = force + length * direction.iterate.force, slack + length * direction.slack
            cone = cone + length * direction.cone
        in_cones = (self._cone_forces(force) * cone).sum(axis=1) / self._cone_weights()
        return float(np.append((force[:, 0] * slack / self._weights)[self._chosen], in_cones).mean())

    def _cone_weights(self) -> np.ndarray:
        return (self._weights * self._law.points.friction)[self._rough]

    def _step(self) -> bool:
        self._scaling = _nesterov_todd(self._cone_forces(self._current.force), self._cone)
        blocks = self._tangent_blocks()
        if not np.isfinite(blocks).all():
            return False
        tangent, gap = self._system.tangent(blocks), self._gap()
        predictor = self._direction(blocks, tangent, 0.0, np.zeros(len(self._slack)))
        centring = np.clip((self._gap(predictor, min(self._room(predictor), 1)) / gap) ** 3, 1e-4, 1)
        centring = max(centring, 0.1 * bool(len(self._rough)))
        second_order = predictor.iterate.force[:, 0] * predictor.slack * min(self._room(predictor), 1)
        corrector = self._direction(blocks, tangent, centring * gap, second_order)
        length = min(1.0, (0.95 if len(self._rough) else 0.995) * self._room(corrector))
        if not length > 1e-8:
            return False
        change = self._system.advance(corrector.iterate, length)
        self._current, self._steps = self._system.current, self._steps + 1
        self._slack, self._cone = self._slack + length * corrector.slack, self._cone + length * corrector.cone
        self._infeasible *= 1 - length
        closed = self._law.opening(self._current.displacement, self._current.force) <= 0
        self._tally.count(change, int(closed.sum()))
        return True

    def _tangent_blocks(self) -> np.ndarray:
        """Invert the compliance of each point, which is lower triangular: the normal force ignores the slip."""
        law, rough, (m, c) = self._law, self._rough, self._current.force.shape
        compliance = np.maximum(law.compliance, law.least_compliance)
        blocks = np.zeros((m, c, c))
        blocks[:, 0, 0] = self._chosen / (self._over_force(self._slack) + compliance)
        if len(rough) and np.isfinite(self._scaling).all():
            tangential = np.linalg.pinv(self._scaling[:, 1:, 1:] + compliance[rough, None, None] * np.eye(c - 1))
            blocks[rough, 1:, 1:] = tangential
            drag = np.einsum("pab,pb->pa", tangential, self._scaling[:, 1:, 0])
            blocks[rough, 1:, 0] = -drag * (law.points.friction[rough] * blocks[rough, 0, 0])[:, None]
        elif len(rough):
            blocks[:] = np.nan
        return blocks

    def _direction(self, blocks: np.ndarray, tangent: Tangent, target: float, second_order: np.ndarray) -> _Direction:
        """Solve for the step towards complementarity products of the size `target`."""
        law, now, rough = self._law, self._current, self._rough
        stretch = law.violation(now.displacement, now.force)
        barrier = self._over_force(target * self._weights - second_order)
        stretch[:, 0] += barrier
        forces = self._cone_forces(now.force)
        cone_barrier = (target * self._cone_weights() / _determinant(forces))[:, None] * _reflected(forces)
        stretch[rough, 1:] += cone_barrier[:, 1:]
        response = Response(now.force, blocks, stretch, np.full(len(stretch), STICK))
        step = self._system.step(self._tally.b, response, tangent, _KRYLOV_TOLERANCE)
        slack = barrier - self._slack * (self._chosen + self._over_force(step.force[:, 0]))
        cone = cone_barrier - self._cone - np.einsum("pab,pb->pa", self._scaling, self._cone_forces(step.force))
        return _Direction(step, slack, cone)

    def _room(self, direction: _Direction) -> float:
        """Return how far a step can go before it leaves the interior."""
        force, step = self._current.force, direction.iterate.force
        shrinking = [
            -self._over_force(step[:, 0]),
            -direction.slack / self._slack,
            _cone_shrinking(self._cone_forces(force), self._cone_forces(step)),
            _cone_shrinking(self._cone, direction.cone),
        ]
        return float(1 / np.concatenate(shrinking).max(initial=1e-300))


def _reflected(vectors: np.ndarray) -> np.ndarray:
    return np.column_stack([vectors[:, 0], -vectors[:, 1:]])


def _determinant(vectors: np.ndarray) -> np.ndarray:
    """Return x₀² − |x₁…|², which is positive inside the cone."""
    radius = np.linalg.norm(vectors[:, 1:], axis=1)
    return (vectors[:, 0] - radius) * (vectors[:, 0] + radius)


def _nesterov_todd(x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the symmetric matrices H of the cone's own kind that have H x = z."""
    size_x, size_z = np.sqrt(_determinant(x))[:, None], np.sqrt(_determinant(z))[:, None]
    x, z = x / size_x, z / size_z
    middle = (z + _reflected(x)) / np.sqrt(2 + 2 * (x * z).sum(axis=1, keepdims=True))
    reflection = _reflected(np.eye(x.shape[1]))
    return (size_z / size_x)[:, :, None] * (2 * middle[:, :, None] * middle[:, None, :] - reflection)


def _cone_shrinking(x: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return 1/t for the first t > 0 at which x + t·step leaves the cone, or a number that is not positive."""
    size = _determinant(x)
    half_slope, curvature = (_reflected(x) * step).sum(axis=1) / size, _determinant(step) / size
    return np.sqrt(np.maximum(half_slope**2 - curvature, 0)) - half_slope
