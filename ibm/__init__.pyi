from .catalogue.parameters import Parameters as Parameters
from .catalogue.parameters import parameter as parameter
from .catalogue.recipe import Recipe as Recipe
from .errors import InputError as InputError
from .errors import ModelWarning as ModelWarning

__version__: str
