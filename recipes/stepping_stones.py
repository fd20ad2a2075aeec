"""Movement types: stepping stones (Sample et al. 2018, Figure 1). The values are assumed.

The whole population breeds at A, then B, then C, and winters at D.
"""

import numpy as np

import ibm

STEPS = {"spring": "AB", "summer": "BC", "autumn": "CD", "winter": "DA"}


class Parameters(ibm.Parameters):
    flight_survival: float = ibm.parameter(0.85, "Survival of each step", at_least=0, at_most=1)


def build(p: Parameters) -> ibm.Network:
    seasons = []
    for name, step in STEPS.items():
        season = ibm.Season(name)
        season.survive(0.7)
        if name != "winter":
            season.breed(lambda here: 1.5 * np.exp(-here.count() / 1000))
        season.move(step[0], step[1], survival=p.flight_survival)
        seasons.append(season)
    return ibm.Network(["A", "B", "C", "D"], seasons, {"A": 100})


recipe = ibm.Recipe(build)

if __name__ == "__main__":
    recipe.main()
