"""One Gaussian per class."""

from itertools import combinations
from typing import Any

import numpy as np

from ..core.model import Array
from ..messages import check_choice, check_strength
from ..records import stored


@stored("means covariances")
class Gaussians:
    """Densities with means (..., class, k) and covariances that broadcast to them."""

    def __init__(self, means: Array, covariances: Array) -> None:
        self.means, self.covariances = means, covariances
        self.variance = float(np.trace(covariances, axis1=-2, axis2=-1).mean())
        root = np.linalg.cholesky(covariances)
        self._whiteners = np.linalg.inv(root)
        self._log_roots = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)

    def log_density(self, points: Array) -> Array:
        """Map (..., k, n) to (..., class, n), up to a constant."""
        white = self._whiteners @ (points[..., None, :, :] - self.means[..., None])
        return -0.5 * (white * white).sum(axis=-2) - self._log_roots[..., None]

    def separation(self) -> Array:
        """Return 1/2 less the Bhattacharyya bound on the error, averaged over pairs."""
        count = self.means.shape[-2]
        bounds = []
        for a, b in combinations(range(count), 2):
            pair = [a, b] if self.covariances.shape[-3] > 1 else [0]
            middle = self.covariances[..., pair, :, :].mean(axis=-3)
            gap = self.means[..., a, :] - self.means[..., b, :]
            distance = (gap * np.linalg.solve(middle, gap[..., None])[..., 0]).sum(
                -1
            ) / 8
            distance += np.linalg.slogdet(middle)[1] / 2
            distance -= self._log_roots[..., pair].mean(axis=-1)
            bounds.append(np.exp(-distance) / 2)
        return np.maximum(0.5 - np.mean(bounds, axis=0), 0.0)


def check_covariance(covariance: Any, shrinkage: Any) -> None:
    """Check the options that both decoders have."""
    check_choice("covariance", covariance, ("pooled", "class"))
    if check_strength("shrinkage", shrinkage) > 1:
        raise ValueError(f"shrinkage must be from 0 to 1, got {shrinkage}.")


def class_means(points: Array, codes: Array) -> Array:
    """Map (n, ...) to (class, ...)."""
    return np.array([points[codes == k].mean(axis=0) for k in range(codes.max() + 1)])


def scatter(residuals: Array, codes: Array, pooled: bool) -> Array:
    """Map (n, ..., k) to covariances (..., class, k, k); pooled, the classes are one."""
    count = codes.max() + 1
    parts = [residuals] if pooled else [residuals[codes == k] for k in range(count)]
    covariances = []
    for part in parts:
        freedom = max(len(part) - (count if pooled else 1), 1)
        part = np.moveaxis(part, 0, -1)
        covariances.append(part @ part.swapaxes(-1, -2) / freedom)
    return np.stack(covariances, axis=-3)


def shrunk(covariances: Array, shrinkage: float, points: Array) -> Array:
    """Move covariances towards a sphere; keep them invertible on the points' scale."""
    size = covariances.shape[-1]
    variance = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] / size
    floor = 1e-10 * variance + 1e-20 * (np.mean(points**2) or 1.0)
    return (1 - shrinkage) * covariances + (shrinkage * variance + floor) * np.eye(size)
