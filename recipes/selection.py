"""A favoured allele sweeps through the flat model (Chevy et al. 2024, Figure 7).

Each copy raises survival (eq. 8) or fecundity (eq. 10), so that a rare allele grows by s/2 a tick
either way. The sweep is slower in space, and the population ends up denser than it began.
"""

from typing import Any, Literal

import ibm


class Parameters(ibm.Parameters):
    s: float = ibm.parameter(0.1, "Advantage of two copies; one gives half", at_least=-1)
    selection_on: Literal["mortality", "fecundity"] = ibm.parameter(
        "mortality", "What the allele changes"
    )
    start_frequency: float = ibm.parameter(
        0.01, "Share of the founders' copies that are the allele", at_least=0, at_most=1
    )
    spatial: bool = ibm.parameter(True, "If not, density is global and mates come from anywhere")
    # The rest are those of `flat`.
    capacity: float = ibm.parameter(5, "Density at which births balance deaths", above=0)
    side: float = ibm.parameter(25, "Width and height of the world", above=0)
    lifetime: float = ibm.parameter(4, "One over the mean litter", unit="ticks", above=0)
    interaction_scale: float = ibm.parameter(0.3, "Reach of competition", above=0)
    mating_scale: float = ibm.parameter(0.3, "Reach of mate choice", above=0)
    dispersal_scale: float = ibm.parameter(0.3, "Move of a newborn", at_least=0)
    dispersal_df: float | None = ibm.parameter(
        None, "Degrees of freedom for fat-tailed dispersal; none is Gaussian", above=1
    )
    movement_scale: float = ibm.parameter(0, "Move of an adult, each tick", at_least=0)
    sexes: bool = ibm.parameter(False, "Two sexes, in place of hermaphrodites")
    boundary: Literal["reprising", "reflecting", "stopping", "absorbing", "periodic"] = (
        ibm.parameter("reprising", "What happens to a move that leaves the world")
    )
    regulation: Literal["beverton-holt", "ricker", "hassell", "logistic"] = ibm.parameter(
        "beverton-holt", "Form of density dependence"
    )
    acts_on: Literal["mortality", "fecundity", "both", "juveniles"] = ibm.parameter(
        "mortality", "What crowding changes"
    )
    method: Literal["auto", "cells", "kdtree", "grid"] = ibm.parameter(
        "auto", "How neighbours are found; grid is approximate"
    )


FORMS = {
    "beverton-holt": ibm.BevertonHolt,
    "ricker": ibm.Ricker,
    "hassell": ibm.Hassell,
    "logistic": ibm.Logistic,
}


def build(p: Parameters) -> ibm.Model:
    allele = ibm.Loci(frequency=p.start_frequency)
    selection = ibm.Selection(allele, p.s)
    regulation = FORMS[p.regulation](p.capacity, fecundity=1 / p.lifetime, acts_on=p.acts_on)
    fecundity = selection.on_fecundity(regulation) if p.selection_on == "fecundity" else regulation
    survival = selection.on_survival(regulation) if p.selection_on == "mortality" else regulation

    def within(scale: float) -> ibm.Neighbours | ibm.Anywhere:
        return ibm.Neighbours(ibm.Gaussian(scale), method=p.method) if p.spatial else ibm.Anywhere()

    dispersal: ibm.Gaussian | ibm.StudentT | None = None
    if p.dispersal_scale and p.dispersal_df:
        dispersal = ibm.StudentT(p.dispersal_scale, df=p.dispersal_df)
    elif p.dispersal_scale:
        dispersal = ibm.Gaussian(p.dispersal_scale)
    crowd = within(p.interaction_scale)  # measured only where it regulates
    steps: list[ibm.Step] = [
        ibm.Reproduce(
            fecundity,
            mate=within(p.mating_scale),
            dispersal=dispersal,
            competition=crowd if p.acts_on in ("fecundity", "both") else None,
        ),
        ibm.Survive(survival, competition=None if p.acts_on == "fecundity" else crowd),
    ]
    if p.movement_scale:
        steps.insert(1, ibm.Move(ibm.Gaussian(p.movement_scale), who=ibm.Who(min_age=1)))
    founders = ibm.Uniform(density=p.capacity)
    return ibm.Model(
        ibm.World((0, 0, p.side, p.side), p.boundary),
        ibm.Species("individuals", founders, sexes=p.sexes, columns={"allele": allele}),
        steps,
        census={
            "mean_age": lambda tick: tick.population.age.sum() / len(tick.population),
            "mean_density": lambda tick: tick.mean_density,
            "frequency": lambda tick: allele.frequencies(tick.population)[0],
        },
    )


def figure(run: ibm.Run, p: Parameters) -> Any:
    from matplotlib.figure import Figure

    seen, census = run.samples(), run.census.set_index("tick")
    seen["copies"] = seen.allele_0_0 + seen.allele_0_1
    drawing = Figure(figsize=(12, 7.5), layout="constrained")
    maps, lines = drawing.subplots(2, 3, height_ratios=[3, 2])
    # Three frames on the way from the allele's first frequency to its last.
    frames = seen.groupby("tick").copies.mean()
    for axes, share in zip(maps, (0.1, 0.5, 0.9) if len(frames) else (), strict=False):
        tick = (frames - (1 - share) * frames.iloc[0] - share * frames.iloc[-1]).abs().idxmin()
        for copies, colour in enumerate(["#BBBBBB", "#56B4E9", "#08306B"]):
            shown = seen[(seen.tick == tick) & (seen.copies == copies)]
            axes.scatter(shown.x, shown.y, s=6, c=colour, linewidths=0, label=str(copies))
        axes.set(title=f"tick {tick:,}", xlim=(0, p.side), ylim=(0, p.side), aspect=1)
    for axes, column in zip(lines, ["frequency", "n", "mean_age"], strict=True):
        axes.plot(census[column], c="#08306B")
        title = {"n": "population", "mean_age": "mean age"}.get(column, column)
        axes.set(title=title, xlabel="tick", ylim=(0, None))
    keys = maps[0].get_legend_handles_labels()
    drawing.legend(*keys, title="copies", loc="outside right upper", markerscale=3, frameon=False)
    return drawing


recipe = ibm.Recipe(build, ticks=400, figure=figure)

if __name__ == "__main__":
    recipe.main()
