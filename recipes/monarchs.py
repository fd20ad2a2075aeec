"""Monarch butterflies breed on milkweed, and migrate (Chevy et al. 2024, Figure 11).

A tick is a week. Caterpillars compete only through the plants that they share. In autumn the
butterflies fly south; in spring they return to milkweed that has come up in new places.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import ibm

BREEDING_GROUND = (0, 500, 50, 550)
STAGES = ["caterpillar", "pupa", "butterfly", "migrant"]
SURVIVAL_BY_AGE = np.maximum(0.98 - np.array([0] * 5 + [0.05, 0.15, 0.25, 0.45, 0.65, 0.85, 1]), 0)
caterpillars, pupae, butterflies, migrants = (ibm.Who(stage=stage) for stage in STAGES)


class Parameters(ibm.Parameters):
    patches: int = ibm.parameter(20, "Patches of milkweed", at_least=1)
    plants_per_patch: int = ibm.parameter(80, "Plants in a patch", at_least=1)
    caterpillars_fed: float = ibm.parameter(2, "Caterpillars that a plant feeds", above=0)
    eggs: float = ibm.parameter(25, "Eggs of a mated female", unit="a week", at_least=0)


def in_weeks(*weeks: int) -> Callable[[ibm.Tick], bool]:
    def in_season(tick: ibm.Tick) -> bool:
        return tick.number % 52 in weeks

    return in_season


def survival_by_age(tick: ibm.Tick) -> Any:
    return SURVIVAL_BY_AGE[tick.population.age]


def well_fed(tick: ibm.Tick) -> Any:
    return np.minimum(tick.population.food, 1.0)


def fly(tick: ibm.Tick, direction: int) -> None:
    flock = tick.population
    flock.x = tick.random.uniform(0, 50, len(flock))
    flock.y = np.clip(flock.y + direction * tick.random.normal(50, 10, len(flock)), 0, 550)


def fly_south(tick: ibm.Tick) -> None:
    fly(tick, -1)


def fly_north(tick: ibm.Tick) -> None:
    fly(tick, +1)
    home = tick.population.where(tick.population.y > 500)
    home.stage, home.age = "butterfly", 7


def build(p: Parameters) -> ibm.Model:
    def milkweed_patches(tick: ibm.Tick) -> tuple[Any, Any]:
        centres = tick.random.uniform(0, 50, (2, p.patches, 1))
        spread = tick.random.normal(0, 0.5, (2, p.patches, p.plants_per_patch))
        x, y = np.clip(centres + spread, 0, 50).reshape(2, -1)
        return x, y + 500

    def on_every_plant(tick: ibm.Tick) -> tuple[Any, Any]:
        plants, count = tick.select("milkweed"), max(round(2 * p.caterpillars_fed), 1)
        return np.repeat(plants.x, count), np.repeat(plants.y, count)

    def sow(tick: ibm.Tick) -> None:
        tick.population.x, tick.population.y = milkweed_patches(tick)

    plants = ibm.AtResource("milkweed", within=2, most_eggs=10)
    full_grown = ibm.Who(stage="caterpillar", min_age=2)
    not_yet_south = ibm.Who(stage="migrant", where=lambda tick: tick.population.y > 50)
    return ibm.Model(
        ibm.World((0, 0, 50, 550)),
        [
            ibm.Species(
                "monarchs", on_every_plant, sexes=True, stages=STAGES, columns={"food": 0.0}
            ),
            ibm.Species("milkweed", milkweed_patches),
        ],
        steps=[
            ibm.Reproduce(p.eggs, mate=plants, dispersal=plants, who=butterflies),
            ibm.Survive(well_fed, who=full_grown),
            ibm.Become("pupa", who=full_grown),
            ibm.Become("butterfly", who=ibm.Who(stage="pupa", min_age=4)),
            ibm.Become("migrant", who=butterflies, when=in_weeks(*range(24, 52))),
            ibm.Move(ibm.Dispersal(ibm.Gaussian(2), within=BREEDING_GROUND), who=butterflies),
            ibm.Survive(survival_by_age, who=butterflies),
            ibm.Forage(
                "milkweed",
                within=0.05,
                amount=p.caterpillars_fed,
                into="food",
                who=caterpillars,
                when=in_weeks(*range(25)),
            ),
            ibm.Survive(0.98, who=migrants),
            ibm.Step(fly_south, who=not_yet_south, when=in_weeks(*range(25, 40))),
            ibm.Step(fly_north, who=migrants, when=in_weeks(*range(43, 52), *range(24))),
            ibm.Step(sow, who="milkweed", when=in_weeks(32)),
        ],
        census={
            "caterpillars": caterpillars,
            "pupae": pupae,
            "butterflies": butterflies,
            "migrants": migrants,
        },
    )


def figure(run: ibm.Run, p: Parameters) -> Any:
    from matplotlib.figure import Figure

    drawing = Figure(figsize=(12, 7), layout="constrained")
    axes = drawing.subplot_mosaic([["ground", "flyway"], ["ground", "census"]])
    ground, flyway = axes["ground"], axes["flyway"]
    seen, plants = run.samples(), run.samples("milkweed")
    adults = seen[seen.stage.isin(["butterfly", "migrant"])]

    summers = adults[adults.stage == "butterfly"].groupby("tick").weight.sum()
    tick = int(summers.idxmax()) if len(summers) else 0
    for who, colour, name in ((adults, "#E69F00", "butterflies"), (plants, "#00704f", "milkweed")):
        ground.scatter("x", "y", data=who[who.tick == tick], s=6, c=colour, lw=0, label=name)
    title = f"the breeding ground in week {tick % 52} of year {tick // 52 + 1} (a sample)"
    ground.set(title=title, xlim=(0, 50), ylim=(500, 550), aspect=1, xlabel="x", ylabel="y")
    ground.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2, markerscale=3)

    bins = np.arange(-2, 51, 4), np.arange(0, 551, 25)
    counts = np.histogram2d((adults.tick + 2) % 52 - 2, adults.y, bins, weights=adults.weight)[0].T
    shares = flyway.pcolormesh(*bins, counts / np.maximum(counts.sum(axis=0), 1), cmap="Oranges")
    drawing.colorbar(shares, label="share of the adults")
    flyway.set(title="the migration", xlabel="week of the year", ylabel="y, from south to north")

    recent = run.census.set_index("tick").drop(columns="n").tail(104).astype(float)
    colours = ["#D55E00", "#0072B2", "#009E73", "#CC79A7"]
    for name, colour in zip(recent, colours, strict=True):
        axes["census"].plot(recent[name], color=colour, label=name)
    axes["census"].set(title="the last two years", xlabel="tick")
    axes["census"].set_yscale("symlog", linthresh=1000)
    axes["census"].set_yticks([0, 1e3, 1e4, 1e5], ["0", "1,000", "10,000", "100,000"])
    axes["census"].legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4, fontsize=9)
    return drawing


recipe = ibm.Recipe(build, ticks=520, figure=figure)

if __name__ == "__main__":
    recipe.main()
