"""All that `sensitivity` and `experiments` may use of the engine, besides its public names.

It is no promise to users. `figures` and `studies` stand apart, since they take longer to import.
"""

from .._base import checks, distributions, files, machine
from .._base.calls import analysis
from .._base.clock import as_date, dates_in, is_date, when, worded
from .._base.distributions import Distribution, Range
from .._base.errors import listed, unknown_name, warn
from .._base.files import PathLike
from .._base.parallel import map_tasks
from .._base.progress import progress_bar
from .._base.settings import Options, Settings
from .._base.status import count_statuses, describe_failures
from .._ensemble.counting import Counting, RunOptions
from .._ensemble.derivatives import choice_for_derivatives, with_derivatives
from .._ensemble.draws import Draws, DrawTable, as_draws, refuse_non_finite
from .._ensemble.evaluator import CHUNK, Evaluator, describe_parameters
from .._ensemble.identity import identity_of
from .._model.current_values import current_values
from .._model.glossary import in_words, meaning_of
from .._model.layout import Field
from .._model.namespace import Namespace
from .._model.schedules import Schedule
from .._numerics.blocks import side_by_side
from .._results.checkpoint import checkpoint
from .._results.result import Result
