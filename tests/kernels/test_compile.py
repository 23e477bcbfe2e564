import os

from tests.support import run_script


def test_kernels_compile_where_no_cache_folder_can_be_made(tmp_path):
    (tmp_path / "__pycache__").write_text("A file blocks the folder, even for root.")
    blocked = str(tmp_path / "__pycache__" / "cache")
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    code = """
        from medqmc_dask._kernels.compile import kernel

        @kernel
        def double(x):
            return 2 * x

        print(double(21), double.stats.cache_path)
    """
    assert run_script(code, tmp_path, env=env).split() == ["42", "None"]


def test_kernels_are_cached_for_the_next_process(tmp_path):
    code = """
        from medqmc_dask._kernels.compile import kernel

        @kernel
        def double(x):
            return 2 * x

        double(1)
        print(sum(double.stats.cache_hits.values()))
    """
    stamp = 1_700_000_000
    (tmp_path / "module.py").write_text("\n".join(line[8:] for line in code.splitlines()))
    os.utime(tmp_path / "module.py", (stamp, stamp))
    assert [run_script("import module", tmp_path).strip() for _ in range(2)] == ["0", "1"]
