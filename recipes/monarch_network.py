"""Monarch butterflies in eastern North America: stepping stones (Sample et al. 2018).

Females only. Successive generations breed their way north from Mexico, and the last flies back.
The rates are after Flockhart et al. 2015.
"""

import numpy as np
from numpy.typing import ArrayLike

import ibm

M, S, C, N = "Mexico", "South", "Central", "North"
# Rough longitudes and latitudes, for the picture.
NODES = {M: (-100, 19.6), S: (-97, 31), C: (-90, 39), N: (-95, 46)}
# Rough outlines, in which individuals stand. The rates do not depend on them.
OUTLINES = {
    M: (-100.9, 18.9, -99.4, 20.2),
    S: [(-102, 29), (-98, 26.5), (-95, 29.6), (-82, 30.3), (-78, 35), (-102, 35)],
    C: [(-102, 35), (-78, 35), (-75, 41), (-102, 41)],
    N: [(-102, 41), (-75, 41), (-70, 46), (-102, 50)],
}
STEMS = {S: 1_696_459_725, C: 2_154_696_122, N: 1_752_950_199}
SHARES: dict[str, dict[str, dict[str, float]]] = {
    "April": {S: {S: 0.62, C: 0.38}},
    "May": {S: {C: 0.556, N: 0.444}, C: {C: 0.532, N: 0.468}},
    "June": {C: {C: 0.426, N: 0.574}, N: {C: 0.183, N: 0.817}},
    "July": {C: {C: 0.7, N: 0.3}, N: {C: 0.278, N: 0.722}},
    "August": {C: {S: 0.55, C: 0.45}, N: {S: 0.58, C: 0.42}},
    "September": {S: {M: 1}, C: {M: 1}},
}
FLIGHT_SURVIVAL = {
    S: {M: 0.69, S: 1, C: 0.733, N: 0.544},
    C: {M: 0.567, S: 0.733, C: 1, N: 0.742},
    N: {S: 0.544, C: 0.742, N: 1},
}
ADULT_SURVIVAL = 0.308365167896581
PUPAL_SURVIVAL = 0.849
EGGS = 268.5


class Parameters(ibm.Parameters):
    winter_survival: float = ibm.parameter(
        0.939200077470058, "Share that lives through the winter", at_least=0, at_most=1
    )
    milkweed_scale: float = ibm.parameter(1, "Factor on every region's milkweed stems", above=0)


def build(p: Parameters) -> ibm.Network:
    def recruits(here: ibm.Conditions) -> ArrayLike:
        eggs_per_stem = EGGS * here.count() / (p.milkweed_scale * here.by_node(STEMS))
        larval = 0.0327 * (1 + np.exp(-1.0175)) / (1 + np.exp(-1.0175 + 0.1972 * eggs_per_stem))
        return np.asarray(ADULT_SURVIVAL * PUPAL_SURVIVAL * EGGS * larval)

    winter = ibm.Season("winter")
    winter.survive(p.winter_survival)
    winter.move(M, S, survival=0.517)
    seasons = [winter]
    for name, shares in SHARES.items():
        month = ibm.Season(name)
        month.survive(ADULT_SURVIVAL)
        month.breed(recruits)
        for origin, to in shares.items():
            month.move(origin, to, survival=FLIGHT_SURVIVAL[origin])
        seasons.append(month)
    regions = ibm.Regions(OUTLINES, crs="EPSG:4326")
    return ibm.Network(NODES, seasons, {M: 30_029_384}, classes=["females"], regions=regions)


recipe = ibm.Recipe(build)

if __name__ == "__main__":
    recipe.main()
