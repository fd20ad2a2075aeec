"""Births."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from ibm.errors import InputError, positive
from ibm.individuals.births import give_birth
from ibm.individuals.species import FEMALE, Species
from ibm.individuals.store import Selection
from ibm.individuals.who import Who, as_who
from ibm.space.shapes import Kernel
from ibm.steps.move import Dispersal, as_dispersal
from ibm.steps.neighbours import Mating, as_neighbours
from ibm.steps.rates import clipped
from ibm.steps.regulation import Form
from ibm.steps.resources import AtResource
from ibm.steps.step import When
from ibm.steps.vital import Competition, Factors, VitalStep
from kernels import fates
from kernels.compiling import Array
from kernels.rows import EVERY_ROW, NOBODY, ROW, gather, gather_columns, repeated
from kernels.selecting import NO_CODES, NO_FLAGS, Criteria, rows_meeting, rows_where

if TYPE_CHECKING:
    from ibm.engine.model import Model
    from ibm.engine.tick import Tick

# Mates may be scarce, so only a mean this far beyond the limit is refused before it is drawn.
_HOPELESS = 4


class Reproduce(VitalStep):
    """Each mother that finds a mate has a Poisson litter, which disperses from her.

    `fecundity` is her mean litter: a number, a map, a regulation such as `ibm.BevertonHolt`, a
    function of a tick, or a list of those to multiply. With sexes only females bear, and a
    regulation's litters are doubled to match. `competition` is as in `ibm.Survive`.

    `mate` is a kernel, `ibm.Neighbours`, `ibm.NearestMate`, `ibm.AtResource` or `ibm.Anywhere`;
    without one the young are clones. A share `selfing` of litters is selfed instead. `dispersal`
    is a kernel, `ibm.Dispersal` or `ibm.AtResource`; without one the young stay with their mother.
    """

    _rate_name = "fecundity"

    def __init__(
        self,
        fecundity: Factors,
        *,
        mate: Kernel | Mating | None = None,
        dispersal: Kernel | Dispersal | AtResource | None = None,
        selfing: float = 0.0,
        competition: Competition | None = None,
        who: Who | str | None = None,
        when: When = None,
    ) -> None:
        shown = {"mate": mate, "dispersal": dispersal, "selfing": selfing or None}
        super().__init__(fecundity, competition, who, when, **shown)
        self._mating = mate if isinstance(mate, Mating | None) else as_neighbours("mate", mate)
        self._dispersal = (
            dispersal
            if isinstance(dispersal, AtResource | None)
            else as_dispersal("dispersal", dispersal)
        )
        self._selfing = positive("selfing", selfing, or_zero=True)
        if self._selfing > 1 or (mate is None and 0 < self._selfing < 1):
            raise InputError("selfing is a share from 0 to 1; below 1, give a mate for the rest.")
        among = None if self._mating is None else self._mating.among
        usual = dataclasses.replace(self._who, sex=None)
        self._mates = usual if among is None else as_who("among", among)
        self._males = dataclasses.replace(self._mates, sex="male")

    def _is_regulated_by(self, regulation: Form) -> bool:
        return regulation._on_litters

    def _regulated(self, regulation: Form, tick: "Tick") -> float | Array:
        litters = regulation._litters(tick)
        return litters * 2 if tick._selection.store.species.sexes else litters

    def _check(self, model: "Model") -> Species:
        species = super()._check(model)
        for part in (self._mating, self._dispersal):
            if part is not None:
                part._check(model, species)
        if self._mates._check(model, species) is not species:
            raise InputError(f"Mates must be {species.name} too. Leave the species out of `among`.")
        if self._who.sex == "male" or self._mates.sex == "female":
            raise InputError("Mothers are female and mates male. Leave the sex out of Who.")
        if self._selfing and species.sexes:
            raise InputError("A species with two sexes cannot self. Leave out selfing or sexes.")
        return species

    def _suitors(self, tick: "Tick") -> Who:
        return self._males if tick._selection.store.species.sexes else self._mates

    def _arrange(self, tick: "Tick") -> None:
        tick._selection.store.remove_dead()
        super()._arrange(tick)
        if self._mating is not None and tick._selection.store.search is None:
            self._mating._arrange(tick, self._suitors(tick), mating=True)

    def _apply(self, tick: "Tick") -> None:
        # Drawing litters first gives the same distribution, for far fewer searches for a mate.
        store, fathers = tick._selection.store, None
        mothers, litters = self._draw_litters(tick)
        if mothers.size and (self._mating is not None or self._selfing):
            fathers = self._find_fathers(tick, Selection(store, mothers))
        mated, total = fates.keep_mated(mothers, EVERY_ROW if fathers is None else fathers, litters)
        if not mated:
            return
        tick._simulation.make_room(total)
        mothers, litters = mothers[:mated], litters[:mated]
        if isinstance(self._dispersal, AtResource):
            litters, nests = self._dispersal._lay(tick, Selection(store, mothers), litters)
            total = nests.rows.size
        fathers = None if fathers is None else repeated(fathers, litters, total)
        first = store.size
        young = give_birth(tick, store, repeated(mothers, litters, total), fathers)
        if isinstance(self._dispersal, AtResource):
            x, y = store.columns["x"][first:], store.columns["y"][first:]
            gather_columns(((nests.x, x), (nests.y, y)), nests.rows)
        elif self._dispersal is not None:
            self._dispersal._move(tick, young)

    def _draw_litters(self, tick: "Tick") -> tuple[Array, Array]:
        """The rows of those with young, and how many each has."""
        group, mean = tick._selection, clipped("fecundity", self._rate(tick), np.inf, tick)
        expected = mean * group.size if isinstance(mean, float) else float(mean.sum())
        if expected > _HOPELESS * tick._simulation.max_individuals:
            tick._simulation.make_room(expected)
        litters = fates.litters(tick._key("litter"), group.glance("id"), mean)
        sexes = group.glance("sex") if group.store.species.sexes else NO_CODES
        bearing = Criteria(NO_FLAGS, NO_CODES, NO_CODES, sexes, FEMALE, litters, 1, 1 << 32)
        places = rows_meeting(litters.size, bearing)
        return group.in_store(places), gather(litters, places)

    def _find_fathers(self, tick: "Tick", mothers: Selection) -> Array:
        males = self._suitors(tick)._select(tick)
        if self._mating is not None and males.size and self._selfing < 1:
            fathers = self._mating._choose(tick, mothers, males)
        else:
            fathers = np.full(mothers.size, NOBODY, ROW)
        if self._selfing:
            selfed = rows_where(
                fates.bernoulli(tick._key("self"), mothers.glance("id"), self._selfing)
            )
            fathers[selfed] = mothers.in_store(selfed)
        return fathers
