"""Exact discrete Laplace noise, drawn with integers only.

The method is that of Canonne, Kamath and Steinke, "The Discrete Gaussian for Differential Privacy"
(2020). Nothing is rounded and no tail is cut off, so ε holds with δ = 0. The time that a call takes
depends on what it draws.
"""

from fractions import Fraction

import numpy as np

from hushpath.protocol.arrays import Flags, Ints
from hushpath.protocol.errors import InputError
from hushpath.protocol.randomness import Entropy

# Under this denominator, a draw outgrows 64 bits with a chance of at most exp(-2048).
_DENOMINATOR_LIMIT = 2**52


def discrete_laplace(epsilon: Fraction, sensitivity: int, count: int, entropy: Entropy) -> Ints:
    """Independent draws with P(x) ∝ exp(-epsilon·|x| / sensitivity)."""
    if epsilon <= 0 or sensitivity <= 0:
        raise InputError("noise needs a positive ε and a positive sensitivity")
    rate = epsilon / sensitivity
    if rate.denominator >= _DENOMINATOR_LIMIT:
        raise InputError("ε divided by the sensitivity must have a denominator under 2^52")
    drawn = np.empty(0, np.int64)
    while (missing := count - len(drawn)) > 0:
        sizes = _geometric(rate, missing, entropy)
        negative = _below(2, len(sizes), entropy) == 1
        # Zero has two signs, and would otherwise come twice as often as it should.
        kept = ~(negative & (sizes == 0))
        drawn = np.concatenate([drawn, np.where(negative, -sizes, sizes)[kept]])
    return drawn


def _geometric(rate: Fraction, tries: int, entropy: Entropy) -> Ints:
    """At most `tries` draws from 0, 1, 2, … with P(x) ∝ exp(-rate·x)."""
    unit = rate.denominator
    parts = _below(unit, tries, entropy)
    parts = parts[_exponential_coins(parts, unit, entropy)]
    wholes = np.zeros(len(parts), np.int64)
    rising = np.arange(len(parts))
    while len(rising):
        rising = rising[_exponential_coins(np.ones(len(rising), np.int64), 1, entropy)]
        wholes[rising] += 1
    # Python's integers, because numpy's would overflow in silence.
    sizes: Ints = ((wholes.astype(object) * unit + parts) // rate.numerator).astype(np.int64)
    return sizes


def _exponential_coins(numerators: Ints, denominator: int, entropy: Entropy) -> Flags:
    """True with a chance of exp(-γ), for each γ = numerator / denominator in [0, 1].

    Coins with the chances γ, γ/2, γ/3, … are thrown until one fails. That takes an odd number of
    throws with a chance of 1 - γ + γ²/2! - … = exp(-γ).
    """
    odd = np.zeros(len(numerators), np.bool_)
    throwing = np.arange(len(numerators))
    throw = 1
    while len(throwing):
        odd[throwing] = throw % 2 == 1
        throwing = throwing[_below(denominator, len(throwing), entropy) < numerators[throwing]]
        throwing = throwing[_below(throw, len(throwing), entropy) == 0]
        throw += 1
    return odd


def _below(bound: int, count: int, entropy: Entropy) -> Ints:
    """Exactly uniform integers under any `bound` up to 2^63, by rejection."""
    if bound == 1:
        return np.zeros(count, np.int64)
    mask = (1 << (bound - 1).bit_length()) - 1
    word = np.min_scalar_type(mask).newbyteorder("<")
    drawn = np.empty(0, np.int64)
    while (missing := count - len(drawn)) > 0:
        words = np.frombuffer(entropy(word.itemsize * missing), word).astype(np.int64) & mask
        drawn = np.concatenate([drawn, words[words < bound]])
    return drawn
