"""Coordinates for a categorical law and γ when no progenitor count is observed.

The likelihood then depends only on the products uₖ = γ·pₖ for k ≥ 1. They take all coordinates
but the last, which moves along the ridge and changes nothing but the prior.
"""

import numpy as np

from skcbp.branching.inference.chart import Chart
from skcbp.branching.laws.process import Process
from skcbp.core.typing import Floats

_TINY = 1e-300  # keeps logs finite
_FARTHEST = 300.0  # a ratio of two such exponentials is still a float


class ThinnedChart(Chart):
    """The growth rate, the shape of the products, and the place of γ above their sum."""

    def __init__(self, model: Process) -> None:
        super().__init__(model, None, pair=True)
        self._low, self._high = model.prior.bounds[-1]
        # Under a bounded γ, the products over that bound are themselves a categorical law.
        self._law = Chart(model, {self._most + 1: 0.0}, pair=False)
        self._sizes = np.arange(1.0, self._most + 1)

    def to_params(self, points: Floats) -> tuple[Floats, Floats]:
        outside = np.abs(points).max(axis=1) > _FARTHEST
        points = np.clip(points, -_FARTHEST, _FARTHEST)
        place = points[:, -1]
        if np.isfinite(self._high):
            law, log_jacobian = self._law.to_params(points[:, :-1])
            products = self._high * law[:, 1:-1]
            log_jacobian += self._most * np.log(self._high)
            room = np.minimum(self._high * law[:, 0], self._high - self._low)
            log_extra = np.log(room) - np.logaddexp(0, -place)
            log_jacobian += log_extra - np.logaddexp(0, place)
        else:
            ratios = np.column_stack([points[:, 1:-1], np.zeros(len(points))])
            logs = points[:, :1] + ratios - np.logaddexp.reduce(ratios, axis=1, keepdims=True)
            logs -= np.log(self._sizes)
            products, log_extra, log_jacobian = np.exp(logs), place, logs.sum(axis=1) + place
        fertile = products.sum(axis=1)
        childless = np.maximum(self._low - fertile, 0) + np.exp(log_extra)
        gamma = (fertile + childless)[:, None]
        p = np.maximum(np.column_stack([childless, products]) / gamma, _TINY)
        params = np.hstack([p, np.clip(gamma, *self._limits[-1, 2:])])
        return params, np.where(outside, -np.inf, log_jacobian - self._most * np.log(gamma[:, 0]))

    def to_points(self, params: Floats, rng: object = None) -> Floats:
        gamma = params[:, -1]
        products = np.maximum(gamma[:, None] * params[:, :-1], _TINY)
        extra = products[:, 0] - np.maximum(self._low - products[:, 1:].sum(axis=1), 0)
        place = np.log(np.maximum(extra, _TINY))
        if np.isfinite(self._high):
            products[:, 0] += self._high - gamma
            law = self._law.to_points(np.column_stack([products / self._high, gamma]))
            return np.column_stack([law, place - np.log(np.maximum(self._high - gamma, 1e-17))])
        logs = np.log(products[:, 1:] * self._sizes)
        log_growth = np.logaddexp.reduce(logs, axis=1)
        return np.column_stack([log_growth, logs[:, :-1] - logs[:, -1:], place])
