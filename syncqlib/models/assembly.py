"""The assembly-like queue: Poisson streams are matched into groups, which one server serves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from ..numerics import checks
from ..numerics.errors import UnstableError
from ..numerics.replication import REPLICATIONS, Seed
from . import assembly_transient, assembly_unbounded
from .results import Result


@dataclass(frozen=True, init=False)
class Assembly:
    """Poisson streams with ``rates``, matched one from each and served at ``service_rate``.

    ``bounds=math.inf`` is the SM/M/1 queue of Alexander, Premachandra and Kimura (2009).
    """

    rates: tuple[float, ...]
    bounds: tuple[float, ...]
    service_rate: float

    def __init__(
        self, rates: float | Sequence[float], bounds: float | Sequence[float], service_rate: float
    ) -> None:
        rates = checks.each("rates", rates, checks.positive, at_least=2)
        if bounds != math.inf:
            raise ValueError(f"bounds must be math.inf, not {bounds!r}")
        service_rate = checks.positive("service_rate", service_rate, allow_inf=True)
        if min(rates) >= service_rate:
            raise UnstableError(
                f"groups form at rate {min(rates):g}, so service_rate={service_rate:g} cannot keep "
                "up; raise service_rate or lower the slowest of the rates"
            )
        vars(self).update(rates=rates, bounds=(math.inf,) * len(rates), service_rate=service_rate)

    def solve(self) -> Result:
        """The exact long-run measures."""
        return assembly_unbounded.solve(self.rates, self.service_rate)

    def approximate(self, method: Literal["mm1", "diffusion"] = "mm1") -> Result:
        """The paper's M/M/1 approximation, or the diffusion approximation that it proposes."""
        return assembly_unbounded.approximate(self.rates, self.service_rate, method)

    def transient(self, times: ArrayLike) -> Result:
        """Exact ``mean_groups`` and ``var_groups`` at ``times``, for two streams without bounds."""
        return assembly_transient.transient(self.rates, self.service_rate, times)

    def simulate(
        self,
        n: int,
        *,
        replications: int = REPLICATIONS,
        warmup: int | None = None,
        seed: Seed = None,
        threads: int | None = None,
    ) -> Result:
        """Simulate ``n`` groups per replication, after ``warmup`` groups.

        Without bounds, an explicit ``warmup`` counts from an empty system. By default the streams
        start as if they had long been running, so that tied rates give their long-run measures.
        """
        return assembly_unbounded.simulate(
            self.rates,
            self.service_rate,
            n,
            replications=replications,
            warmup=warmup,
            seed=seed,
            threads=threads,
        )
