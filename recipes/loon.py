"""Common loons in the eastern United States: sources and sinks (after Erickson et al. 2017).

An illustration, not a reproduction: the paper's table of parameters could not be found. Values
marked "given" are in its text. All others are assumed, so that the results it states hold.
"""

from typing import Literal, get_args

import ibm

Scenario = Literal["reference", "black-flies", "botulism", "industrial-accident"]

# The paper's nodes 1 to 6, with rough longitudes and latitudes for the picture.
NODES = {
    "Midwest": (-92, 46),
    "New England": (-71, 44),
    "Lake Michigan": (-87, 43),
    "Mid-Atlantic": (-73, 40),
    "Gulf": (-84, 28),
    "Atlantic": (-80, 28),
}
MIDWEST, NEW_ENGLAND, MICHIGAN, MID_ATLANTIC, GULF, ATLANTIC = NODES
RESTING_SURVIVAL = 0.98  # given for the Gulf; assumed elsewhere


class Parameters(ibm.Parameters):
    scenario: Scenario = ibm.parameter("reference", "One of " + ", ".join(get_args(Scenario)))


def build(p: Parameters) -> ibm.Network:
    midwest_growth = 1.05 if p.scenario == "black-flies" else 1.19  # assumed
    michigan_survival = 0.9 if p.scenario == "botulism" else RESTING_SURVIVAL  # assumed
    gulf_survival = 0.95 if p.scenario == "industrial-accident" else RESTING_SURVIVAL  # assumed
    coasts = {MID_ATLANTIC: RESTING_SURVIVAL, GULF: gulf_survival, ATLANTIC: RESTING_SURVIVAL}

    breeding = ibm.Season("breeding")
    breeding.grow({MIDWEST: midwest_growth, NEW_ENGLAND: 1.2})  # assumed
    # Given: 0.9 or more use a stopover; survival is 0.98 to Lake Michigan and 0.96 to the Gulf.
    breeding.move(MIDWEST, {MICHIGAN: 0.9}, survival=0.98)
    breeding.move(MIDWEST, {GULF: 0.07, ATLANTIC: 0.03}, survival=0.96)
    breeding.move(NEW_ENGLAND, {MID_ATLANTIC: 0.9}, survival=0.98)
    breeding.move(NEW_ENGLAND, {ATLANTIC: 0.1}, survival=0.96)

    stopover = ibm.Season("stopover")  # all shares, and survival on the way, are assumed
    stopover.survive({MICHIGAN: michigan_survival, **coasts})
    stopover.move(MICHIGAN, {GULF: 0.8, ATLANTIC: 0.2}, survival=0.98)
    stopover.move(
        MID_ATLANTIC,
        {MID_ATLANTIC: 0.5, GULF: 0.05, ATLANTIC: 0.45},
        survival={MID_ATLANTIC: 1, GULF: 0.97, ATLANTIC: 0.98},
    )
    stopover.stay(at=[GULF, ATLANTIC])

    winter = ibm.Season("winter")  # likewise assumed
    winter.survive(coasts)
    winter.move(MID_ATLANTIC, NEW_ENGLAND, survival=0.98)
    for coast, near, far in ((GULF, MIDWEST, NEW_ENGLAND), (ATLANTIC, NEW_ENGLAND, MIDWEST)):
        winter.move(coast, {near: 0.9, far: 0.1}, survival={near: 0.96, far: 0.95})

    start = {MIDWEST: 6000, NEW_ENGLAND: 4000}  # given as 60% and 40%
    return ibm.Network(NODES, [breeding, stopover, winter], start, classes=["loons"])


def figure(run: ibm.NetworkRun, p: Parameters) -> object:
    scenarios = {name: p.model_copy(update={"scenario": name}) for name in get_args(Scenario)}
    return ibm.plot_pathways({name: build(each).run(years=1) for name, each in scenarios.items()})


recipe = ibm.Recipe(build, figure=figure)

if __name__ == "__main__":
    recipe.main()
