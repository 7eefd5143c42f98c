"""What a study needs to check every analysis before it runs any, and to word its report."""

from .._base.clock import Clock
from .._base.cluster import client_for
from .._base.devices import cpu_for, devices_of_kind, is_one_cpu, keep_off_gpus, name_of, using_cpu
from .._base.environment import cache_folder
from .._base.extras import require
from .._base.files import whole_file
from .._base.seats import own_device, seated, seats_of
from .._base.settings import narrow_placement
from .._ensemble.alternatives import ERASES
from .._model.formulas import Equation, equations_of, source_of, symbols_of
from .._model.glossary import is_in_per_cent, speaking_of
from .._model.history import unscheduled_by
from .._model.layout import every_part
from .._model.model import bind
from .._model.outputs import OVER_TIME, require_times, resolve_outputs
from .._model.quantities import INITIAL, find
from .._model.selection import split_name
from .._model.summary import parameter_rows
from .._steady.analyses.bifurcation import checked_span
from .._steady.analyses.critical import NoCrossingError
from .._steady.analyses.equilibria import NO_PROOF, vector_field_of
from .._steady.endemic.outputs import require_steady
from .._tracing.latex import escaped
from ..calibration._results.prediction import scatters_too_widely
from ..control._problem.problem import ControlProblem
from ..control._problem.request import Request
from ..control._search.compare import EFFECTS, NO_CHANGE, counted_outputs
from ..data._files import no_such_file
from ..data._names import folded
