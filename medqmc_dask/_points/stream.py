"""The random numbers of one cell, keyed by what they are for and never by where they run."""

import hashlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from medqmc_dask._kernels.integers import prime_factors
from medqmc_dask._points.kernels.philox import random_units, random_words
from medqmc_dask._types import Floats, Ints, Words


@dataclass(frozen=True)
class Stream:
    """Draws for one (seed, label, N, replicate). Asking twice gives the same numbers."""

    seed: int
    label: str
    n_points: int
    replicate: int

    def words(self, estimators: range, n: int, purpose: int = 0) -> Words:
        """``(estimators, n)`` uniform 64-bit words. Shifts and scramblings use purpose 0."""
        key = stream_key(self.seed, self.label, self.n_points)
        return random_words(key, self.replicate, estimators.start, len(estimators), purpose, n)

    def generator(self, estimator: int) -> np.random.Generator:
        """A fresh generator for one estimator's rule."""
        (words,) = self.words(range(estimator, estimator + 1), 4)
        return np.random.Generator(np.random.PCG64(words.tolist()))

    def units(self, estimators: range, n: int, modulus: int) -> Ints:
        """``(estimators, n)`` integers below ``modulus``, uniform among those coprime to it."""
        key = stream_key(self.seed, self.label, self.n_points)
        primes = np.array(prime_factors(modulus))
        first, count = estimators.start, len(estimators)
        return random_units(key, self.replicate, first, count, n, modulus, primes)


@lru_cache(maxsize=256)
def stream_key(seed: int, label: str, n_points: int) -> Words:
    """The generator's key: the 16-byte BLAKE2b digest of ``"seed/N/label"``, little-endian."""
    digest = hashlib.blake2b(f"{seed}/{n_points}/{label}".encode(), digest_size=16).digest()
    return np.frombuffer(digest, dtype="<u8").astype(np.uint64)


def as_uniform(words: Words) -> Floats:
    """Random words as numbers in the open unit interval."""
    return ((words >> np.uint64(12)) + 0.5) * 2.0**-52
