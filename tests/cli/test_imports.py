"""A command loads only what it needs, since loading is most of the time of a short run."""

HEAVY = {
    *("pandas", "pyarrow", "matplotlib", "PIL", "jinja2", "rich", "openpyxl", "tskit"),
    *("rasterio", "pyproj", "shapely", "pyogrio", "netCDF4"),
    *("scipy.linalg", "scipy.special", "scipy.sparse", "scipy.ndimage"),
    *("ibm.genetics", "ibm.networks", "ibm.inference", "ibm.reports", "ibm.runs.checkpoints"),
    *("ibm.core.tracing", "maps.operations.aligning"),
}
LISTING = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"


def loaded_by(command, line):
    done = command(line, LISTING)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_a_plain_run_loads_no_heavy_library_but_numba(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = "run flat --ticks 1 --seed 1 --no-report"
    loaded = loaded_by(command, line)
    if loaded & HEAVY:  # as numba's compiler does, if a kernel was not yet in the cache
        loaded = loaded_by(command, line)
    assert "numba" in loaded and not loaded & HEAVY


def test_help_loads_no_numerical_library(command):
    loaded = loaded_by(command, "--help")
    assert "typer" in loaded and not loaded & {"numpy", "numba", "pandas"}
