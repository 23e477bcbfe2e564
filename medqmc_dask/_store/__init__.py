"""The store: a zarr folder that keeps a run's results, so that they can be read and resumed.

A run puts finished cells into a ``grid`` in memory through a ``recorder``, and the ``writer`` saves
them in the files of ``layout``. ``sameness`` decides whether a run may go on in an existing store.
``opening`` finds a store for the ``reader``, in a folder, an archive or at a URL.
"""
