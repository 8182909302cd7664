"""Diffusion in a sphere as a few independent modes, each of which can be stepped exactly."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

from swaptwin.battery.formulas import Floats

MODES = 16


@cache
def sphere_modes() -> tuple[Floats, Floats]:
    """Decay rates, in units of D/R², and each mode's settled share of surface minus mean.

    The concentration is a polynomial in r². Galerkin's method gives M·ċ = −K·c + flux, and the
    eigenvectors of (K, M) uncouple it. The slow modes are the sphere's true ones; the fast ones
    stand in for the endless rest, which a cut-off series would lose. While the mean rises at a
    steady rate f, mode k settles at share[k]·f·R²/D, and the shares sum to the exact 1/15.
    """
    radii, weights = legendre.leggauss(2 * MODES + 2)
    volumes = 1.5 * weights * radii**2
    even_polynomials = np.eye(2 * MODES + 1)[:, ::2]
    values = legendre.legval(radii, even_polynomials)
    slopes = legendre.legval(radii, legendre.legder(even_polynomials))
    rates, shapes = eigh((slopes * volumes) @ slopes.T, (values * volumes) @ values.T)
    at_surface = shapes.sum(axis=0)  # Every Legendre polynomial is 1 at r = 1.
    # Mode 0 is the mean, which is kept on its own so that lithium is conserved exactly.
    return rates[1:], at_surface[1:] ** 2 / rates[1:]
