"""Northern pintail in North America: complete migration (Sample et al. 2018).

They breed in Alaska (AK), the Prairie Potholes (PR) and the northern unsurveyed area (NU), and
winter in California (CA) and on the Gulf Coast (GC). The rates are after Mattsson et al. 2012.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ibm

# Rough longitudes and latitudes, for the picture.
NODES = {"AK": (-153, 65), "PR": (-104, 50), "NU": (-112, 65), "CA": (-121, 38), "GC": (-94, 29)}
# Rough outlines, in which individuals stand. The rates do not depend on them.
OUTLINES = {
    "AK": [(-165, 60), (-150, 61), (-141, 62), (-141, 69), (-157, 70.5), (-165, 68)],
    "PR": [(-114, 49), (-101, 46), (-97, 43), (-94, 44), (-97, 50.5), (-106, 53.5), (-114, 54)],
    "NU": [(-130, 64), (-118, 60), (-96, 60), (-95, 66), (-115, 67.5), (-132, 69)],
    "CA": [(-122.6, 40.3), (-122.3, 37.6), (-119.3, 35), (-118.6, 35.6), (-121.6, 40.3)],
    "GC": [
        (-98.3, 26),
        (-97.3, 26),
        (-96.8, 28.2),
        (-94, 29.6),
        (-89.8, 29.2),
        (-90, 30.6),
        (-96, 30.4),
    ],
}
ADULTS = ["hens", "drakes"]
YOUNG = ["young hens", "young drakes"]
FIRST_ADULTS = {"AK": 465_000, "PR": 986_850, "NU": 160_650}
HEN_SURVIVAL = 0.81


class Parameters(ibm.Parameters):
    ponds: float = ibm.parameter(3.2, "Ponds on the prairies", unit="millions", at_least=0)
    harvest: float = ibm.parameter(0, "Share taken by hunters in autumn", at_least=0, at_most=1)
    prairie_habitat: float = ibm.parameter(1, "Share of PR's habitat that remains", above=0)


def logistic(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(1 / (1 + np.exp(-x)))


def build(p: Parameters) -> ibm.Network:
    def young_of_each_sex(here: ibm.Conditions) -> ArrayLike:
        a0 = here.by_node({"AK": 0, "PR": 0.1 + 0.01 * p.ponds, "NU": -1})
        a1 = here.by_node({"AK": -1.5e-7, "PR": -1.2e-7, "NU": -8e-8})
        return HEN_SURVIVAL * np.exp(a0 + a1 * here.count(*ADULTS))

    def winter_survival(here: ibm.Conditions) -> ArrayLike:
        return 0.84 + 0.12 * logistic(4 - 1.5e-6 * here.count())

    def moving_on(here: ibm.Conditions) -> NDArray[np.float64]:
        return 0.7 * logistic(-3 + 1e-6 * here.count() + 0.1 * p.ponds)

    breeding = ibm.Season("breeding")
    breeding.survive(HEN_SURVIVAL, of="hens")
    breeding.survive(0.98, of="drakes")
    for young in YOUNG:
        breeding.breed(young_of_each_sex, of="hens", into=young)
    for ages, usual, longest in ((ADULTS, 0.9, 0.85), (YOUNG, 0.8, 0.75)):
        breeding.move("AK", {"CA": 0.9, "GC": 0.1}, survival={"CA": usual, "GC": longest}, of=ages)
        breeding.move(["PR", "NU"], {"CA": 0.5, "GC": 0.5}, survival=usual, of=ages)

    winter = ibm.Season("winter")
    for adult, young in zip(ADULTS, YOUNG, strict=True):
        winter.survive(winter_survival, of=[adult, young], into=adult)
    winter.move("CA", {"AK": 0.54, "PR": 0.46})
    winter.move("GC", {"AK": 0.1, "PR": 0.9})

    stopover = ibm.Season("stopover")
    stopover.survive(1)
    stopover.stay(at="AK")
    stopover.move("PR", {"PR": lambda here: 1 - moving_on(here)})
    stopover.move("PR", {"AK": lambda here: 0.1 * moving_on(here)})
    stopover.move("PR", {"NU": lambda here: 0.9 * moving_on(here)})

    start = {(node, sex): n for node, n in FIRST_ADULTS.items() for sex in ADULTS}
    seasons, regions = [breeding, winter, stopover], ibm.Regions(OUTLINES, crs="EPSG:4326")
    network = ibm.Network(NODES, seasons, start, classes=ADULTS + YOUNG, regions=regions)
    return network.with_harvest(p.harvest, season="breeding").with_habitat(
        {"PR": p.prairie_habitat}
    )


recipe = ibm.Recipe(build)

if __name__ == "__main__":
    recipe.main()
