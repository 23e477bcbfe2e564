"""Number theory for N up to 2^40."""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=1024)
def prime_factors(n: int) -> tuple[int, ...]:
    """The distinct primes that divide ``n``, in rising order."""
    trial = np.arange(2, int(n**0.5) + 2)
    primes = []
    for divisor in trial[n % trial == 0].tolist():
        if n % divisor == 0:
            primes.append(divisor)
            while n % divisor == 0:
                n //= divisor
    return (*primes, n) if n > 1 else tuple(primes)


def totient(n: int) -> int:
    """Euler's φ(n), the size of the paper's G_N."""
    for prime in prime_factors(n):
        n = n // prime * (prime - 1)
    return n


def power_of_two_below(most: int) -> int:
    """The largest power of two up to ``most``, or 0 for 0."""
    return 2 ** (most.bit_length() - 1) if most else 0
