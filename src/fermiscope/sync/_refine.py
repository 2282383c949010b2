"""Local optimization: Riemannian trust regions (Absil, Baker and Gallivan), and single moves."""

import numpy as np

from fermiscope._support.checks import Array
from fermiscope.sync._groups import inner, nearest, row_products
from fermiscope.sync._laplacian import Laplacian, stacked, symmetric

_MAX_STEPS = 200
_MAX_INNER_STEPS = 100


def refine(laplacian: Laplacian, point: Array, *, products: int = 2000) -> Array:
    """Descend until no gain is in sight, or `products` with the Hessian are spent."""
    if point.shape[-1] == 1:
        return point
    cost = laplacian.cost(point)
    radius, noise = np.sqrt(cost), 1e-30 * laplacian.diagonal.sum()
    for _ in range(_MAX_STEPS):
        model = _Model(laplacian, point)
        if min(cost, model.slope, radius**2) <= 1e-13 * cost + noise or products <= 0:
            break
        accuracy = np.clip(np.sqrt(model.slope / cost), 1e-6, 0.01)
        step, promised, at_boundary = model.minimize(radius, accuracy)
        products -= model.products
        candidate = nearest(point + step)
        new_cost = laplacian.cost(candidate)
        rounding = 1e-14 * np.sqrt(cost * laplacian.diagonal.mean()) + 1e-14 * cost
        agreement = (cost - new_cost + rounding) / (promised + rounding)
        if agreement < 0.25:
            radius = min(radius, 4 * np.sqrt(abs(promised))) / 4
        elif agreement > 0.75 and at_boundary:
            radius *= 2.5
        if agreement > 0.05:
            point, cost = candidate, new_cost
    return point


class _Model:
    """The change of cost along a tangent ξ, to second order: 2⟨g, ξ⟩ + ⟨ξ, (L − Λ) ξ⟩."""

    def __init__(self, laplacian: Laplacian, point: Array) -> None:
        self.laplacian, self.point, self.products = laplacian, point, 0
        self.multipliers, self.gradient = laplacian.multipliers(point)
        self.descent = -self.precondition(self.gradient)
        self.slope = -float(np.vdot(self.gradient, self.descent))

    def hessian(self, tangent: Array) -> Array:
        self.products += 1
        image = (self.laplacian.matrix @ stacked(tangent)).reshape(tangent.shape)
        image -= self.multipliers @ tangent
        return image - symmetric(row_products(image, self.point)) @ self.point

    def precondition(self, tangent: Array) -> Array:
        """Write ξ_v = Y_v Ω_v with Ω_v antisymmetric. Where misfits are small, the Hessian acts on
        each entry of Ω as the scalar Laplacian. A constant Ω turns all nodes alike, and is removed.
        """
        rows, columns = np.triu_indices(tangent.shape[-1], 1)
        turns = self.point.mT @ tangent
        entries = turns[:, rows, columns] - turns[:, columns, rows]
        entries = self.laplacian.smooth(entries - entries.mean(axis=0))
        entries = (entries - entries.mean(axis=0)) / 2
        turns = np.zeros_like(turns)
        turns[:, rows, columns], turns[:, columns, rows] = entries, -entries
        return self.point @ turns

    def minimize(self, radius: float, accuracy: float) -> tuple[Array, float, bool]:
        """(step, gain, whether `radius` stopped it), by Steihaug's conjugate gradients."""
        step, residual, direction = np.zeros_like(self.point), self.gradient, self.descent
        slope, gain = self.slope, 0.0
        # Products of the step and the direction, in the preconditioner's metric.
        step_step, step_direction, direction_direction = 0.0, 0.0, slope
        for _ in range(_MAX_INNER_STEPS):
            image = self.hessian(direction)
            curvature = np.vdot(direction, image)
            room = step_direction**2 + direction_direction * max(radius**2 - step_step, 0)
            limit = (np.sqrt(room) - step_direction) / direction_direction
            if curvature * limit <= slope:
                gain += 2 * limit * slope - limit**2 * curvature
                return step + limit * direction, gain, True
            length = slope / curvature
            step += length * direction
            gain += length * slope
            step_step += 2 * length * step_direction + length**2 * direction_direction
            residual = residual + length * image
            smoothed = self.precondition(residual)
            previous, slope = slope, float(np.vdot(residual, smoothed))
            if slope <= accuracy * self.slope:
                break
            momentum = slope / previous
            direction = momentum * direction - smoothed
            step_direction = momentum * (step_direction + length * direction_direction)
            direction_direction = slope + momentum**2 * direction_direction
        return step, gain, False


def move_single_nodes(laplacian: Laplacian, point: Array) -> Array:
    """Give nodes their best matrix with the rest held. Unlike descent, this can reflect one."""
    problem = laplacian.problem
    u, v = problem.ends.T
    for _ in range(20):
        pull = np.zeros_like(point)
        np.add.at(pull, u, problem.matrices @ point[v])
        np.add.at(pull, v, problem.matrices.mT @ point[u])
        best = nearest(pull, problem.group)
        gains = inner(pull, best - point)
        moves = gains > 1e-3 * laplacian.degrees
        if not moves.any():
            break
        # Each gain assumes that the neighbours stay, so on each edge only the larger one moves.
        moves[np.where(gains[u] < gains[v], u, v)] = False
        point = np.where(moves[:, None, None], best, point)
    return point
