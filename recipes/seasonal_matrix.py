"""A seasonal matrix model of two ages, females only (Hostetler et al. 2015, Figure 2).

The year starts before breeding. Nothing depends on density, so the results to read are the growth
rate, the stable structure and each season's elasticities. All values are assumed.
"""

import ibm

AGES = ["first-year", "adult"]


class Parameters(ibm.Parameters):
    fecundity: tuple[float, float] = ibm.parameter(
        (1.4, 1.8), "Daughters of a first-year female, and of an adult", at_least=0
    )
    summer_survival: float = ibm.parameter(0.95, "Of breeding females", at_least=0, at_most=1)
    autumn_survival: tuple[float, float] = ibm.parameter(
        (0.6, 0.85), "Of first-years and of adults, flying south", at_least=0, at_most=1
    )
    winter_survival: tuple[float, float] = ibm.parameter(
        (0.7, 0.85), "Of first-years and of adults", at_least=0, at_most=1
    )
    spring_survival: tuple[float, float] = ibm.parameter(
        (0.7, 0.8), "Of first-years and of adults, flying north", at_least=0, at_most=1
    )


def build(p: Parameters) -> ibm.Network:
    summer = ibm.Season("summer")
    summer.survive(p.summer_survival, into="adult")
    for age, daughters in zip(AGES, p.fecundity, strict=True):
        summer.breed(daughters, of=age, into="first-year")
    summer.move("north", "flyway")

    seasons = [summer]
    for name, survival, origin, destination in (
        ("autumn", p.autumn_survival, "flyway", "south"),
        ("winter", p.winter_survival, "south", "flyway"),
        ("spring", p.spring_survival, "flyway", "north"),
    ):
        season = ibm.Season(name)
        for age, rate in zip(AGES, survival, strict=True):
            season.survive(rate, of=age)
        season.move(origin, destination)
        seasons.append(season)
    nodes = {"north": (0, 2), "flyway": (0.3, 1), "south": (0, 0)}
    return ibm.Network(nodes, seasons, {("north", age): 500 for age in AGES}, classes=AGES)


recipe = ibm.Recipe(build)

if __name__ == "__main__":
    recipe.main()
