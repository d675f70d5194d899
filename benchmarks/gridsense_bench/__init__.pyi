"""The public names. `__init__.py` reads this list, and imports each on first use."""

from .analysis.aggregates import aggregate as aggregate
from .analysis.aggregates import performance_profiles as performance_profiles
from .analysis.ranking import summarize as summarize
from .workflows.bench import read_results as read_results
from .workflows.bench import run as run
from .workflows.tune import tune as tune
