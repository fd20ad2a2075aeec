"""A kernel in one world, with all that stays the same from one search to the next."""

from collections.abc import Callable

from ibm.space.kernel_tables import KernelTables
from ibm.space.planning import Planner
from ibm.space.terrain import Terrain
from kernels.indexes.cells import Lattice
from kernels.neighbours.mutual_density import Sweep, plan_sweep
from kernels.runtime.compiling import Array

Correction = Callable[[Array, Array, Array], object]

_WIDE_TORUS = 20  # cut-offs


class PreparedKernel:
    """A kernel in one world. Both are immutable, so nothing here can go stale."""

    def __init__(self, terrain: Terrain, tables: KernelTables) -> None:
        self.terrain, self.tables = terrain, (tables := tables.within(terrain))
        self.reach = reach = terrain.usable_reach(tables.reach)
        tables.check_interacts()
        self.profile, self.per_integral = tables.compiled, 1 / tables.integral
        self.share_in_reach = min(1.0, (2 * reach) ** terrain.dimensions / terrain.area)  # roughly
        self.scope = terrain.search_bounds, terrain.periodic, self.profile, float(reach)
        self.planner = Planner(terrain, tables.reach)
        self.plan = self.planner.plan
        self.correction: Correction | None = None  # at the edges, once it has been needed
        self._sweeps: dict[tuple[Lattice, float], Sweep | None] = {}

    def sweep(self, lattice: Lattice, factor: float) -> Sweep | None:
        """Return the settings for summing each pair only once, or None if that does not suit."""
        try:
            return self._sweeps[lattice, factor]
        except KeyError:
            is_narrow = self.terrain.periodic and min(self.terrain.sides) < _WIDE_TORUS * self.reach
            sweep = None if is_narrow else plan_sweep(lattice, self.profile, self.reach, factor)
            return self._sweeps.setdefault((lattice, factor), sweep)
