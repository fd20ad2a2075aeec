"""A network as individuals goes on from a start with the random years that it had."""

import numpy as np
import pytest

import ibm


@pytest.mark.parametrize("ticks", [12, 13, 15])  # a year has six, so some end within the third
def test_a_remembered_draw_goes_on_under_another_seed(ticks):
    heard = {}

    def rate(here):
        heard[here.year] = here.normal("rain", memory=0.8), here.normal("rain2", memory=0)
        return 1.0

    seasons = [ibm.Season("wet"), ibm.Season("dry")]
    for each in seasons:
        each.grow(rate)
        each.stay()
    model = ibm.Network(["marsh"], seasons, {"marsh": 5}).as_individuals()

    def draws(ticks, seed, start=None):
        heard.clear()
        run = model.run(ticks, seed, start=start)
        return run, dict(heard)

    settled, before = draws(ticks, seed=1)
    whole, other = draws(30, seed=1)[1], draws(30, seed=2)[1]
    assert draws(30 - ticks, 1, settled)[1].items() <= whole.items()
    after, last = draws(30 - ticks, 2, settled)[1], max(before)
    assert after.get(last, before[last]) == before[last]
    fresh = other[last + 1][0] - 0.8 * other[last][0]
    assert after[last + 1] == pytest.approx((0.8 * before[last][0] + fresh, other[last + 1][1]))
    assert not np.isclose(before[last][0], other[last][0])
