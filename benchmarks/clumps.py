"""A million individuals in a few clumps, in a world a million interaction scales wide."""

from typing import Any, Literal

import ibm

SIDE = 300_000.0


class Parameters(ibm.Parameters):
    method: Literal["auto", "cells", "kdtree", "grid"] = ibm.parameter(
        "auto", "Of finding neighbours"
    )


def clumps(tick: ibm.Tick) -> tuple[Any, Any]:
    centres = tick.random.uniform(0.1 * SIDE, 0.9 * SIDE, (2, 5, 1))
    x, y = (centres + tick.random.normal(0, 40, (2, 5, 200_000))).reshape(2, -1)
    return x, y


def build(p: Parameters) -> ibm.Model:
    kernel = ibm.Gaussian(0.3)
    near, regulation = ibm.Neighbours(kernel, method=p.method), ibm.BevertonHolt(15, fecundity=0.25)
    births = ibm.Reproduce(regulation, mate=near, dispersal=kernel)
    return ibm.Model(
        ibm.World((0, 0, SIDE, SIDE)), clumps, [births, ibm.Survive(regulation, competition=near)]
    )


recipe = ibm.Recipe(build, ticks=6)
