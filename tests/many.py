"""Let a small population take the code that a large one does."""

import contextlib

import pytest

from ibm.core import few_searches, store
from ibm.steps import step, survive


@contextlib.contextmanager
def as_if_many():
    with pytest.MonkeyPatch.context() as patch:
        for module in (few_searches, store, step, survive):
            patch.setattr(module, "FEW", 0)
        yield
