from .catalogue.parameters import Parameters as Parameters
from .catalogue.parameters import parameter as parameter
from .catalogue.recipe import Recipe as Recipe
from .errors import InputError as InputError
from .errors import ModelWarning as ModelWarning
from .rasters import Map as Map
from .rasters import MapSeries as MapSeries

__version__: str
from .space.shapes import Disc as Disc
from .space.shapes import Exponential as Exponential
from .space.shapes import Gaussian as Gaussian
from .space.shapes import Linear as Linear
from .space.shapes import Profile as Profile
from .space.shapes import StudentT as StudentT
from .space.queries import density_map as density_map
from .space.queries import local_density as local_density
from .space.queries import nearest as nearest
from .space.queries import pairs_within as pairs_within
from .space.world import World as World
