"""One population, crowded in both winter and summer, with carry-over (Hostetler et al. 2015).

A crowded winter lowers survival, and also the next summer's broods. The review gives no equations
or values for this kind of model, so all here are assumed.
"""

import numpy as np
from numpy.typing import ArrayLike

import ibm


class Parameters(ibm.Parameters):
    fecundity: float = ibm.parameter(1.2, "Young for each bird with no crowding", at_least=0)
    winter_survival: float = ibm.parameter(0.8, "Survival with no crowding", at_least=0, at_most=1)
    breeding_capacity: float = ibm.parameter(
        10_000, "Number that divides fecundity by e", unit="birds", above=0
    )
    winter_capacity: float = ibm.parameter(
        50_000, "Number that divides winter survival by e", unit="birds", above=0
    )
    breeding_habitat: float = ibm.parameter(1, "Share of breeding habitat that remains", above=0)
    winter_habitat: float = ibm.parameter(1, "Share of winter habitat that remains", above=0)
    carry_over: float = ibm.parameter(
        0.5, "Effect of winter crowding on fecundity, relative to that on survival", at_least=0
    )


def build(p: Parameters) -> ibm.Network:
    def young(here: ibm.Conditions) -> ArrayLike:
        last_winter = here.count(ago=1) / p.winter_capacity
        return p.fecundity * np.exp(
            -here.count() / p.breeding_capacity - p.carry_over * last_winter
        )

    winter = ibm.Season("winter")
    winter.survive(lambda here: p.winter_survival * np.exp(-here.count() / p.winter_capacity))
    winter.move("south", "north")

    breeding = ibm.Season("breeding")
    breeding.survive(1)
    breeding.breed(young)
    breeding.move("north", "south")

    network = ibm.Network(
        ["north", "south"], [winter, breeding], {"south": 1000}, classes=["birds"]
    )
    return network.with_habitat({"north": p.breeding_habitat, "south": p.winter_habitat})


recipe = ibm.Recipe(build)

if __name__ == "__main__":
    recipe.main()
