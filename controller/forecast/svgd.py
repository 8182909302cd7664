"""Stein variational gradient descent (Liu and Wang, 2016)."""

import math
from collections.abc import Callable

import numpy as np

from swaptwin.common.arrays import Floats


def stein_direction(particles: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """φ(θᵢ) = 1/M · Σⱼ [k(θⱼ,θᵢ) ∇log p(θⱼ) + ∇ⱼk(θⱼ,θᵢ)], and the kernel matrix.

    Both arguments are B×M×D: B independent problems. k(a,b) = exp(−|a−b|²/h), where h is the
    median squared distance over log(M+1).
    """
    problems, count, _ = particles.shape
    centred = particles - particles.mean(1, keepdims=True)
    products = centred @ centred.swapaxes(1, 2)
    lengths = products.diagonal(axis1=1, axis2=2)
    squared = (lengths[:, :, None] + lengths[:, None] - 2 * products).clip(min=0)
    median = np.quantile(squared.reshape(problems, -1), 0.5 + 0.5 / count, axis=1)  # past M zeros
    bandwidth = (median / math.log(count + 1)).clip(min=1e-6)[:, None, None]
    kernel = np.exp(-squared / bandwidth)
    attraction = kernel @ scores
    repulsion = 2 / bandwidth * (kernel.sum(2, keepdims=True) * centred - kernel @ centred)
    return (attraction + repulsion) / count, kernel


def run_svgd(
    particles: Floats, score: Callable[[Floats], Floats], steps: int, rate: float = 1.0
) -> Floats:
    """Move B×M×D particles towards a density, given by the gradient of its log.

    A rate of 1 suits a density whose curvature is at most 1. A lone particle finds the mode.
    """
    for _ in range(steps):
        direction, kernel = stein_direction(particles, score(particles))
        # The kernel's mean is the share of a full gradient step that φ takes.
        particles = particles + rate / kernel.mean(2).max(1)[:, None, None] * direction
    return particles
