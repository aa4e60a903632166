"""The assembly queue with no bounds: the SM/M/1 queue of Alexander, Premachandra and Kimura.

Groups form as a Poisson flow at the slowest rate in the long run, even when rates are tied
(Prabhakar, Bambos and Mountford 2000, Theorems 1 and 5), so the limit is an M/M/1 queue.
"""

import math
from typing import Any, Literal

import numba
import numpy as np

from ..numerics.arrays import Array
from ..numerics.replication import Advance, replicate
from .results import Result
from .synchronizer import Synchronizer

# Tied streams take for ever to settle: a run of n groups from empty loses about 0.56 sqrt(n)
# groups, a fixed share of its standard error. Starting this many run lengths later removes that.
HEAD_START = 10_000


def _server_measures(throughput: float, service_rate: float, wait: float) -> dict[str, float]:
    sojourn = wait + 1 / service_rate
    return {
        "throughput": throughput,
        "utilization": throughput / service_rate,
        "mean_groups": throughput * sojourn,
        "mean_sojourn": sojourn,
        "mean_groups_waiting": throughput * wait,
        "mean_wait": wait,
    }


def _long_run_measures(rates: tuple[float, ...], service_rate: float) -> dict[str, Any]:
    slowest = min(rates)
    alone = rates.count(slowest) == 1
    # The excess E(min(n_1, ..., n_{N-1}) - n_N) balances only between two tied streams.
    if rates[-1] == slowest and rates.count(slowest) <= 2:
        excess = math.inf if alone else 0.0
    else:
        excess = -math.inf
    wait = slowest / service_rate / (service_rate - slowest)
    return _server_measures(slowest, service_rate, wait) | {
        "mean_unmatched": [0.0 if alone and rate == slowest else math.inf for rate in rates],
        "mean_excess": excess,
    }


def solve(rates: tuple[float, ...], service_rate: float) -> Result:
    """The limit of every measure as time goes to infinity."""
    return Result("Assembly without bounds, exact limit", _long_run_measures(rates, service_rate))


def approximate(
    rates: tuple[float, ...], service_rate: float, method: Literal["mm1", "diffusion"] = "mm1"
) -> Result:
    """The paper's M/M/1 approximation, or the diffusion approximation that it proposes.

    The diffusion takes the variance rate v of the count as the arrival variability,
    c^2 = v / throughput, and so scales the M/M/1 wait by (c^2 + 1) / 2. This is Kingman's form of
    the heavy-traffic limit, which is exact for Poisson arrivals.
    """
    if method not in ("mm1", "diffusion"):
        raise ValueError(f"method must be 'mm1' or 'diffusion' without bounds, not {method!r}")
    measures = _long_run_measures(rates, service_rate)
    if method == "mm1":
        return Result("Assembly without bounds, M/M/1 approximation", measures)
    variability = Synchronizer(rates).variance_rate / min(rates)
    wait = measures["mean_wait"] * (variability + 1) / 2
    measures |= _server_measures(min(rates), service_rate, wait)
    return Result("Assembly without bounds, diffusion approximation", measures)


@numba.njit(cache=True, nogil=True)
def _serve(
    rng: np.random.Generator, mean_gaps: Array, mean_service: float, clocks: Array, groups: int
) -> Array:
    """Serve more groups. Group k forms when the last stream brings its k-th item.

    ``clocks`` holds each stream's latest arrival, measured from the latest departure.
    """
    # The first two streams stay in registers, which is worth a third of the time for pairs.
    first, second = clocks[0], clocks[1]
    first_gap, second_gap = mean_gaps[0], mean_gaps[1]
    departure = waited = served = 0.0
    for _ in range(groups):
        first += first_gap * rng.standard_exponential()
        second += second_gap * rng.standard_exponential()
        formed = max(first, second)
        for i in range(2, len(clocks)):
            clocks[i] += mean_gaps[i] * rng.standard_exponential()
            formed = max(formed, clocks[i])
        service = mean_service * rng.standard_exponential()
        begun = max(departure, formed)
        waited += begun - formed
        served += service
        departure = begun + service
    clocks[0], clocks[1] = first, second
    clocks -= departure
    return np.array([groups, departure, waited, served])


def _measures(totals: Array) -> dict[str, float]:
    groups, elapsed, waited, served = totals
    return {
        "throughput": groups / elapsed,
        "utilization": served / elapsed,
        "mean_groups": (waited + served) / elapsed,
        "mean_sojourn": (waited + served) / groups,
        "mean_groups_waiting": waited / elapsed,
        "mean_wait": waited / groups,
    }


def simulate(
    rates: tuple[float, ...], service_rate: float, n: int, *, warmup: int | None, **options: Any
) -> Result:
    """Simulate from an empty system, or by default from streams that have long been running."""
    mean_gaps = 1 / np.array(rates)

    def start(rng: np.random.Generator) -> Advance:
        clocks = np.zeros(len(rates))
        if warmup is None:
            clocks = mean_gaps * rng.standard_gamma(HEAD_START * n, len(rates))
            clocks -= clocks.max()
        return lambda groups: _serve(rng, mean_gaps, 1 / service_rate, clocks, groups)

    estimates = replicate(
        start,
        _measures,
        n,
        warmup=warmup,
        watch=["mean_sojourn"],
        ranges={"utilization": (0, 1)},
        **options,
    )
    reason = "without bounds the unmatched items have no steady state to estimate; see solve()"
    return Result(
        "Assembly without bounds, simulated",
        estimates,
        unavailable={"mean_unmatched": reason, "mean_excess": reason},
    )
