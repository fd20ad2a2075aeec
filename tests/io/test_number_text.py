"""Numbers are written exactly as Python's own `repr` writes them."""

import numpy as np

from ibm.io.number_text import csv_lines


def test_numbers_of_every_size_are_written_as_python_writes_them():
    random = np.random.default_rng(1)
    tens = 10.0 ** np.arange(-20, 24)
    floats = np.concatenate(
        [
            random.normal(size=20_000) * 10 ** random.uniform(-8, 20, 20_000),
            random.uniform(0, 1e6, 5_000).astype(np.float32),
            random.integers(2**50, size=5_000) / 8,
            *(tens, np.nextafter(tens, 0), -np.nextafter(tens, np.inf), 2.0 ** np.arange(-20, 60)),
            [0.0, -0.0, np.nan, np.inf, -np.inf, 5e-324, 0.1, 1 / 3],
        ]
    )
    whole = random.integers(-(2**62), 2**62, floats.size)
    words = random.choice(["", "died"], floats.size)
    rows = zip(whole.tolist(), floats.tolist(), words, strict=True)
    assert csv_lines([whole, floats, words]).split("\n") == [
        *(f"{a},{b!r},{c}" for a, b, c in rows),
        "",
    ]


def test_no_rows_give_no_text():
    assert csv_lines([np.empty(0), np.empty(0, int)]) == ""
