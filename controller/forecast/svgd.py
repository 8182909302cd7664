"""Stein variational gradient descent (Liu and Wang, 2016)."""

import math
from collections.abc import Callable

import torch
from torch import Tensor


def stein_direction(particles: Tensor, scores: Tensor) -> tuple[Tensor, Tensor]:
    """φ(θᵢ) = 1/M · Σⱼ [k(θⱼ,θᵢ) ∇log p(θⱼ) + ∇ⱼk(θⱼ,θᵢ)], and the kernel matrix.

    Both arguments are B×M×D: B independent problems. k(a,b) = exp(−|a−b|²/h), where h is the
    median squared distance over log(M+1).
    """
    count = particles.shape[1]
    gaps = particles[:, :, None] - particles[:, None, :]
    squared = gaps.square().sum(-1)
    median = squared.flatten(1).quantile(0.5 + 0.5 / count, dim=1)  # skips the M zeros
    bandwidth = (median / math.log(count + 1)).clamp_min(1e-6)[:, None, None]
    kernel = torch.exp(-squared / bandwidth)
    attraction = kernel @ scores
    repulsion = 2 / bandwidth * (kernel[..., None] * gaps).sum(2)
    return (attraction + repulsion) / count, kernel


def run_svgd(
    particles: Tensor, log_density: Callable[[Tensor], Tensor], steps: int, rate: float = 1.0
) -> Tensor:
    """Move B×M×D particles towards a density, given as its log summed over all particles.

    A rate of 1 suits a density whose curvature is at most 1. A lone particle finds the mode.
    """
    for _ in range(steps):
        particles = particles.detach().requires_grad_()
        (scores,) = torch.autograd.grad(log_density(particles), particles)
        particles = particles.detach()
        direction, kernel = stein_direction(particles, scores)
        # The kernel's mean is the share of a full gradient step that φ takes.
        step_size = rate / kernel.mean(2).amax(1)[:, None, None]
        particles = particles + step_size * direction
    return particles
