"""Movement types: complete migration (Sample et al. 2018, Figure 1). The values are assumed.

Everyone leaves the two breeding nodes for the two winter nodes, and comes back in spring.
"""

import numpy as np

import ibm

NODES = {"B1": (0, 1), "B2": (1, 1), "W1": (0, 0), "W2": (1, 0)}


class Parameters(ibm.Parameters):
    crossing: float = ibm.parameter(0.2, "Share that takes the farther node", at_least=0, at_most=1)


def build(p: Parameters) -> ibm.Network:
    breeding, winter = ibm.Season("breeding"), ibm.Season("winter")
    breeding.survive(0.9)
    breeding.breed(lambda here: here.by_node({"B1": 1.5, "B2": 1}) * np.exp(-here.count() / 1000))
    winter.survive(0.8)
    for season, leaving, to in ((breeding, "B", "W"), (winter, "W", "B")):
        for near, far in ("12", "21"):
            shares = {to + near: 1 - p.crossing, to + far: p.crossing}
            season.move(leaving + near, shares, survival=0.9)
    return ibm.Network(NODES, [breeding, winter], {"B1": 100, "B2": 100})


recipe = ibm.Recipe(build)

if __name__ == "__main__":
    recipe.main()
