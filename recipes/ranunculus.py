"""A rare buttercup in a chain of eight ponds: a metapopulation (Sample et al. 2018).

Plants set seed in summer and die. Seeds sprout in autumn or spring, and float to the next pond.
"""

import numpy as np
from numpy.typing import ArrayLike

import ibm

PONDS = [f"pond {number}" for number in range(1, 9)]
FIRST_PLANTS = [10, 0, 10, 0, 0, 10, 10, 10]
SEED_SURVIVAL = 0.7


class Parameters(ibm.Parameters):
    capacity: float = ibm.parameter(100, "Scale of crowding in a pond", unit="plants", above=0)
    stay: float = ibm.parameter(0.9, "Share of seeds that stay in a season", at_least=0, at_most=1)


def build(p: Parameters) -> ibm.Network:
    def season(name: str, germination: float, establishment: float) -> ibm.Season:
        sprouting = germination * SEED_SURVIVAL

        def established(here: ibm.Conditions) -> ArrayLike:
            crowd = here.count("plants") + sprouting * here.count("seeds")
            return sprouting * establishment * np.exp(-crowd / p.capacity)

        this = ibm.Season(name)
        this.survive(SEED_SURVIVAL * (1 - germination), of="seeds")
        if germination:
            this.survive(established, of="seeds", into="plants")
        this.stay(of="plants")
        for place, pond in enumerate(PONDS):
            beside = [PONDS[other] for other in (place - 1, place + 1) if 0 <= other < len(PONDS)]
            shares = dict.fromkeys(beside, (1 - p.stay) / len(beside))
            this.move(pond, {pond: p.stay, **shares}, of="seeds")
        return this

    summer = season("summer", 0, 0)
    summer.breed(11.508, of="plants", into="seeds")
    summer.survive(0, of="plants")
    cool = [season("autumn-winter", 0.569, 0.34), season("spring", 0.9953596287703016, 1)]
    for each in cool:
        each.survive(1, of="plants")
    start = {(pond, "plants"): n for pond, n in zip(PONDS, FIRST_PLANTS, strict=True)}
    return ibm.Network(PONDS, [summer, *cool], start, classes=["seeds", "plants"])


recipe = ibm.Recipe(build)

if __name__ == "__main__":
    recipe.main()
