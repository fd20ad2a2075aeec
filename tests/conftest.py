import contextlib
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.many import as_if_many
from tests.outside import DATA, ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell ignores this signal for a job in the background, and a test of Ctrl-C would then hang.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def paper_data():
    if not DATA.is_dir():
        pytest.skip("needs the papers' data: name their folder in IBM_PAPER_DATA")
    return DATA


@pytest.fixture(scope="module", params=["few", "many"])
def few_or_many(request):
    """Run a test as it stands, and again by the code that a large population takes."""
    with as_if_many() if request.param == "many" else contextlib.nullcontext():
        yield


@pytest.fixture
def voles(tmp_path, monkeypatch):
    """A user's recipe with the files beside it, in a project folder. We stand above it."""
    project = tmp_path / "project"
    project.mkdir()
    shutil.copy(ROOT / "tests" / "runs" / "voles.py", project)
    (project / "vole_rules.py").write_text("CAPACITY = 5\n")
    (project / "weather.txt").write_text("0.02\n0.05\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "vole_rules", raising=False)
    return project / "voles.py"


@pytest.fixture
def mishaps(tmp_path, monkeypatch):
    folder = tmp_path / "mishaps"
    folder.mkdir()
    monkeypatch.setenv("VOLE_MISHAPS", str(folder))
    return folder


@pytest.fixture
def command():
    """Run `ibm` in a process of its own, after some Python."""

    def run(line, before=""):
        program = (
            f"import signal; signal.signal({signal.SIGINT}, signal.default_int_handler)\n"
            f"{before}\nfrom ibm.cli.main import main\nmain()"
        )
        arguments = [sys.executable, "-c", program, *line.split()]
        return subprocess.run(arguments, capture_output=True, text=True, timeout=600)

    return run


@pytest.fixture
def assert_same_run():
    def check(first, second):
        first, second = Path(first), Path(second)
        patterns = ("*.csv", "snapshots/**/*.parquet", "*.txt", "*.trees")
        names = [
            {each.relative_to(folder) for pattern in patterns for each in folder.glob(pattern)}
            for folder in (first, second)
        ]
        assert names[0] == names[1]
        assert Path("census.csv") in names[0]
        for name in names[0]:
            if name.suffix == ".trees":
                import tskit

                ours, theirs = (tskit.load(folder / name).tables for folder in (first, second))
                ours.assert_equals(theirs, ignore_provenance=True)
            else:
                assert (first / name).read_bytes() == (second / name).read_bytes(), name
        assert not list(second.rglob(".unfinished-*"))

    return check
