"""The public names. `__init__.py` reads this list, and imports each on first use."""

from .core.errors import GridSenseError as GridSenseError
from .core.errors import GridSenseNotice as GridSenseNotice
from .env import SensorSamplingEnv as SensorSamplingEnv
from .feeders.feeder import Feeder as Feeder
from .grid.concentration import confidence_radius as confidence_radius
from .grid.concentration import expected_maximum_bound as expected_maximum_bound
from .grid.concentration import sub_gaussian_parameters as sub_gaussian_parameters
from .grid.concentration import tail_bound as tail_bound
from .grid.spectrum import check_positive_definite as check_positive_definite
from .grid.spectrum import effective_dimension as effective_dimension
from .grid.spectrum import fourier_basis as fourier_basis
from .grid.spectrum import graph_fourier_transform as graph_fourier_transform
from .grid.spectrum import laplacian as laplacian
from .loads.bounded import BoundedNoise as BoundedNoise
from .loads.households import Households as Households
from .loads.measured import MeasuredHomes as MeasuredHomes
from .loads.own import LoadModel as LoadModel
from .polling.observation import ObservationBuilder as ObservationBuilder
from .polling.observation import decode_observation as decode_observation
from .polling.problem import Problem as Problem
from .polling.problem import Readings as Readings
from .scenarios import Scenario as Scenario
from .vector import SensorSamplingVectorEnv as SensorSamplingVectorEnv
from .wrappers import MaskAction as MaskAction
from .wrappers import ScoreAction as ScoreAction
from .wrappers import SubsetAction as SubsetAction
