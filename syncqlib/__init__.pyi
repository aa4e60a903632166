from . import numerics as numerics
from .models.assembly import Assembly as Assembly
from .models.deterministic_fork_join import DeterministicForkJoin as DeterministicForkJoin
from .models.gated import GatedQueue as GatedQueue
from .models.infinite_server import DeterministicInfiniteServer as DeterministicInfiniteServer
from .models.kitting import Kitting as Kitting
from .models.network import Network as Network
from .models.ordered_fork_join import OrderedForkJoin as OrderedForkJoin
from .models.poisson_fork_join import PoissonForkJoin as PoissonForkJoin
from .models.renewal_gated import RenewalGatedQueue as RenewalGatedQueue
from .models.results import Result as Result
from .models.results import compare as compare
from .models.synchronizer import Synchronizer as Synchronizer
from .numerics.errors import AccuracyWarning as AccuracyWarning
from .numerics.errors import ConvergenceError as ConvergenceError
from .numerics.errors import ShortRunWarning as ShortRunWarning
from .numerics.errors import TooLargeError as TooLargeError
from .numerics.errors import UnstableError as UnstableError
from .numerics.estimates import Estimate as Estimate
from .sweeps.running import read_sweep as read_sweep
from .sweeps.running import sweep as sweep

__version__: str
