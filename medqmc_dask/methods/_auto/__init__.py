"""The method "auto", and its pilot. docs/auto.md says what it does.

Start at ``course``, the loop of one run. It lets the ``pilot`` run its phases, and then integrates
with the ``design`` that the pilot has chosen. Three words recur:

- A *design* is one way to place points: a ranking of the coordinates, a fold, and a mixture of
  Gaussians that widens, rotates or moves the points.
- A *look* is a design that only serves to explore the tails.
- The *pool* is all of the pilot's recent samples, weighted so that they stand for the density.
"""

from medqmc_dask.methods._auto.method import Auto

__all__ = ["Auto"]
