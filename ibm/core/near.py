"""What `tick.neighbours` gives: the public face of a neighbourhood."""

from typing import Any

from ibm.core.context import Context
from ibm.core.few_searches import density_of_few, pairs_of_few, totals_of_few
from ibm.core.group import Group
from ibm.core.interaction import Interaction, value_for_each
from ibm.core.neighbourhood import Neighbourhood
from ibm.core.population import Population, aligned, aligned_populations
from ibm.space.queries import MOST_PAIRS
from kernels.neighbours.rivals import keep_one_claim
from kernels.rows.columns import NOBODY
from kernels.runtime.compiling import Array


class Near:
    """The neighbours of each of `of`. Each call sees the positions and columns of its moment.

    A neighbour's strength is kernel(distance) × its weight × pair. Nobody is their own neighbour.
    """

    def __init__(self, context: Context, interaction: Interaction, of: Group, among: Group) -> None:
        self._context, self._interaction = context, interaction
        self._of, self._among = of, among

    def total(self) -> Array:
        """Return the sum of strengths around each of `of`, with no correction at edges."""
        search = self._search()
        if (totals := totals_of_few(*search)) is None:
            now = Neighbourhood(*search, "neighbours")
            totals = now.total()
            self._note_searched(now)
        return totals

    def density(self) -> Array:
        """Return that sum per unit of habitable area. An individual in `among` counts itself."""
        search = self._search()
        if (density := density_of_few(*search, "neighbours")) is None:
            now = Neighbourhood(*search, "neighbours")
            density = now.density()
            self._note_searched(now)
        return density.astype(float, copy=False)

    def mean(self, values: Any) -> Array:
        """Return the neighbours' mean, weighted by strength, or NaN where there is no neighbour.

        Args:
            values: A column's name, or one value for each of `among`.
        """
        now, among = self._now(), self._among.without_moving_rows()
        means = now.mean(value_for_each("mean", values, self._context, among))
        self._note_searched(now)
        return means

    def choose(self, *, exclusive: bool = False) -> tuple[Population, Population]:
        """Draw a neighbour for each of `of`, in proportion to strength.

        It returns two aligned groups, `(own, others)`, without those who have no neighbour.

        Args:
            exclusive: If true, and several draw the same neighbour, one of them keeps it and the
                rest get none. Default False.
        """
        search = self._search()
        if (groups := pairs_of_few(*search, exclusive)) is not None:
            return aligned(self._context, *groups)
        now = Neighbourhood(*search, "neighbours")
        chosen = now.choose()
        if exclusive:
            key, rows = self._context.key("claim"), now.among.store.size
            chosen[~keep_one_claim(key, now.of.identities(), chosen, rows)] = NOBODY
        self._note_searched(now)
        return aligned_populations(self._context, now.of, now.among.store, chosen, exclusive)

    def nearest(self) -> tuple[Population, Population]:
        """Return `(own, others)`: each with its nearest of positive strength, ties at random."""
        now = self._now()
        found = now.nearest()
        self._note_searched(now)
        return aligned_populations(self._context, now.of, now.among.store, found)

    def pairs(self) -> tuple[Population, Population, Array]:
        """Return `(own, others, distance)` for all pairs of a strength above 0, ordered as `of`."""
        now = self._now()
        places, rows, distances = now.pairs(MOST_PAIRS)
        self._note_searched(now)
        own = now.of.at(places, may_repeat=True)
        return *aligned_populations(self._context, own, now.among.store, rows), distances

    def _now(self) -> Neighbourhood:
        return Neighbourhood(*self._search(), "neighbours")

    def _search(self) -> tuple[Context, Interaction, Group, Group]:
        of, among = self._of, self._among
        if of.store.alive is not None or among.store.alive is not None:
            of, among = of.without_moving_rows(), among.without_moving_rows()
        return self._context, self._interaction, of, among

    def _note_searched(self, now: Neighbourhood) -> None:
        # Rows cannot move during a user's step. Sorted later, they are quicker to search again.
        if now.search is not None and self._context.draws.step != "observers":
            to_sort = self._context.run.to_sort
            to_sort.setdefault(self._of.store, now.search.plan)
            to_sort.setdefault(self._among.store, now.search.plan)
