"""``python -m medqmc_dask`` is the command ``medqmc``."""

from medqmc_dask._cli.main import main

if __name__ == "__main__":
    main()
