"""Shamir's threshold sharing, element by element over the prime field of 65,521."""

import numpy as np

from hushpath.protocol.arrays import Ints
from hushpath.protocol.randomness import Entropy, below

PRIME = 65_521


def random_elements(entropy: Entropy, count: int) -> Ints:
    return below(entropy, PRIME, count)


def split(secret: Ints, t: int, holders: int, entropy: Entropy) -> Ints:
    """Row i is the share at x = i + 1. Any t rows give the secret, and fewer say nothing."""
    coefficients = random_elements(entropy, (t - 1) * len(secret)).reshape(t - 1, len(secret))
    xs = np.arange(1, holders + 1)
    powers = np.empty((t - 1, holders), np.int64)
    power = np.ones(holders, np.int64)
    for degree in range(t - 1):
        powers[degree] = power = power * xs % PRIME
    shares: Ints = (secret + powers.T @ coefficients) % PRIME
    return shares


def combine(xs: Ints, shares: Ints) -> Ints:
    """Lagrange interpolation at 0 for many secrets: xs is (secrets, t), shares (secrets, t, m)."""
    numerators = np.ones_like(xs)
    denominators = np.ones_like(xs)
    for other in range(xs.shape[1]):
        x = xs[:, other, None]
        itself = np.arange(xs.shape[1]) == other
        numerators = numerators * np.where(itself, 1, x) % PRIME
        denominators = denominators * np.where(itself, 1, x - xs) % PRIME
    weights = numerators * _inverse(denominators) % PRIME
    secrets: Ints = np.einsum("st,stm->sm", weights, shares) % PRIME
    return secrets


def _inverse(values: Ints) -> Ints:
    """By Fermat's little theorem."""
    result = np.ones_like(values)
    for bit in f"{PRIME - 2:b}":
        result = result * result % PRIME
        if bit == "1":
            result = result * values % PRIME
    return result
