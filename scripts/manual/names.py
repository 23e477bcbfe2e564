"""What the reference must show."""

import inspect

import medqmc_dask as mq

_TABLES = ["to_xarray", "to_pandas", "to_dataset", "to_dict"]
_OF_THE_RUN = ["n_evaluations", "status", "seed"]

# The properties and methods that are meant for users. The others serve the package itself.
PROPERTIES = {
    "AsianOption": ["space"],
    "Design": ["points", "weights", "z", "shifts", "density"],
    "Keister": ["space"],
    "LognormalDiffusion": ["space"],
    "Moments": _OF_THE_RUN,
    "SobolIndices": ["inputs", *_OF_THE_RUN],
}
METHODS = {
    "Design": ["estimate"],
    "LatticeEngine": ["reset", "fast_forward"],
    "Method": ["points", "check_size", "split_budget"],
    "Moments": _TABLES,
    "Psi": ["exponential", "gaussian", "rational"],
    "Result": ["sel", *_TABLES],
    "SobolIndices": ["plot", *_TABLES],
    "Space": ["theta", "fourier_coefficient", "embedding_constant"],
}

# The package makes these for the user, so their constructors are not shown.
RETURNED = {"Design", "Moments", "Result", "SobolIndices"}


def public_names() -> set[str]:
    """The full names of the package's public functions and classes."""
    return {
        f"{module.__name__}.{name}"
        for module in (mq, mq.inputs, mq.methods, mq.problems)
        for name in module.__all__
        if inspect.isfunction(member := getattr(module, name)) or inspect.isclass(member)
    }
