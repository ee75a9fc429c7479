from . import acquisition as acquisition
from . import exceptions as exceptions
from . import metrics as metrics
from . import plot as plot
from . import studies as studies
from .calibration.surrogate import predict as predict
from .distribution.prediction import Prediction as Prediction
from .model.any_ensemble import calibrate as calibrate
from .model.estimator import ForestRegressor as ForestRegressor
from .model.sklearn_forests import from_sklearn as from_sklearn
from .search.campaign import Campaign as Campaign
from .search.screening import screen as screen
from .search.simulation import simulate as simulate
from .space.dimensions import Categorical as Categorical
from .space.dimensions import Integer as Integer
from .space.dimensions import Levels as Levels
from .space.dimensions import Real as Real
from .space.mixture import Mixture as Mixture
from .space.rules import Linear as Linear
from .storage.saving import load as load
from .storage.saving import save as save
from .tables.files.reading import read_table as read_table

__version__: str
