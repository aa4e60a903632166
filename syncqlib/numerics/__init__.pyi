from .estimates import Estimate as Estimate
from .replication import replicate as replicate
