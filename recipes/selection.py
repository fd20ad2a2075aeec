"""A favoured allele sweeps through the flat model (Chevy et al. 2024, Figure 7).

Each copy raises survival (eq. 8) or fecundity (eq. 10), so that a rare allele grows by s/2 a tick
either way. The sweep is slower in space, and the population ends up denser than it began.
"""

from typing import Any, Literal

import ibm
from recipes import flat


class Parameters(flat.Parameters):
    s: float = ibm.parameter(0.1, "Advantage of two copies; one gives half", at_least=-1)
    selection_on: Literal["mortality", "fecundity"] = ibm.parameter(
        "mortality", "What the allele changes"
    )
    start_frequency: float = ibm.parameter(
        0.01, "Share of the founders' copies that are the allele", at_least=0, at_most=1
    )
    spatial: bool = ibm.parameter(True, "If not, density is global and mates come from anywhere")


def build(p: Parameters) -> ibm.Model:
    allele = ibm.Loci(frequency=p.start_frequency)
    selection = ibm.Selection(allele, p.s)
    regulation = flat.FORMS[p.regulation](p.capacity, fecundity=1 / p.lifetime, acts_on=p.acts_on)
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
    return run.plot(columns=["frequency", "n", "mean_age"])


recipe = ibm.Recipe(build, ticks=400, figure=figure)

if __name__ == "__main__":
    recipe.main()
