"""Names, flags, recipes and files are promises. public_surface.txt lists them."""

import runpy
from pathlib import Path

import pytest

import ibm

surface = runpy.run_path(str(Path(__file__).with_name("public_surface.py")))


def check(part):
    found, promised = surface["found"](part), surface["promised"](part)
    problems = []
    if gone := [line for line in promised if line not in found]:
        problems += ["Users rely on these, which are gone or changed. Put them back:", *gone]
    if new := [line for line in found if line not in promised]:
        problems += [
            "These are new. Make them private; or promise them for ever, by adding these lines "
            "to tests/public_surface.txt (`python tests/public_surface.py` writes it anew):",
            *new,
        ]
    if problems:
        pytest.fail("\n".join(problems), pytrace=False)


@pytest.mark.parametrize("part", surface["PARTS"])
def test_it_is_as_promised(part):
    check(part)


def test_a_change_is_noticed(monkeypatch):
    monkeypatch.setitem(ibm.sweep.__kwdefaults__, "threads", 2)
    monkeypatch.delattr(ibm.Results, "table")
    monkeypatch.setattr(ibm.World, "colour", "blue", raising=False)
    with pytest.raises(pytest.fail.Exception) as failure:
        check("Python")
    gone, new = str(failure.value).split("These are new")
    assert "ibm.sweep(threads=1)" in gone and "ibm.Results.table" in gone
    assert "ibm.sweep(threads=2)" in new and "ibm.World.colour" in new
