"""Cutthroat trout of Yellowstone Lake: sources and sinks (after Erickson et al. 2017).

An illustration, not a reproduction: the paper's table of parameters could not be found. Values
marked "given" are in its text. All others are assumed, so that the results it states hold.
"""

from typing import Literal, get_args

import ibm

Scenario = Literal["reference", "lake", "tributaries", "both"]

NODES = {"lake": (0, 0), "creek 1": (-1, 1), "creek 2": (0, 1.4), "creek 3": (1, 1)}
CREEK_GROWTH = {"creek 1": 1.3, "creek 2": 1.25, "creek 3": 1.2}  # given
SHARES = {"lake": 0.4, "creek 1": 0.25, "creek 2": 0.2, "creek 3": 0.15}  # given
STAYING, MIGRATING = 0.92, 0.89  # assumed; the text says only that staying is safer


class Parameters(ibm.Parameters):
    scenario: Scenario = ibm.parameter(
        "reference", "What is managed: " + ", ".join(get_args(Scenario))
    )


def build(p: Parameters) -> ibm.Network:
    lake_growth = 0.96 if p.scenario in ("lake", "both") else 0.9  # 0.9 is given, 0.96 assumed
    creek_gain = 1.125 if p.scenario in ("tributaries", "both") else 1  # assumed

    summer = ibm.Season("summer")
    summer.survive(lake_growth, at="lake")
    summer.grow({creek: creek_gain * growth for creek, growth in CREEK_GROWTH.items()})
    summer.move("lake", "lake", survival=STAYING)
    summer.move(list(CREEK_GROWTH), "lake", survival=MIGRATING)

    winter = ibm.Season("winter")
    winter.survive(lake_growth, at="lake")
    winter.move(
        "lake", SHARES, survival={"lake": STAYING, **dict.fromkeys(CREEK_GROWTH, MIGRATING)}
    )

    start = {node: 10_000 * share for node, share in SHARES.items()}  # assumed
    return ibm.Network(NODES, [summer, winter], start, classes=["trout"])


def figure(run: ibm.NetworkRun, p: Parameters) -> object:
    scenarios = {name: p.model_copy(update={"scenario": name}) for name in get_args(Scenario)}
    return ibm.plot_pathways({name: build(each).run(years=1) for name, each in scenarios.items()})


recipe = ibm.Recipe(build, figure=figure)

if __name__ == "__main__":
    recipe.main()
