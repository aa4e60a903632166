from .arrivals import MarkovArrivals as MarkovArrivals
from .arrivals import fit_mmpp as fit_mmpp
from .arrivals import mmpp as mmpp
from .estimates import Estimate as Estimate
from .markov import stationary as stationary
from .qbd import qbd_rate_matrix as qbd_rate_matrix
from .replication import replicate as replicate
