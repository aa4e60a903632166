"""Solves a network by its Markov chain, cutting unlimited places ever deeper until it settles."""

import math
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import TooLargeError, UnstableError
from ...results.estimates import plain
from ...results.result import Result, flatten
from . import response, simulation
from .chain import MOST_STATES, Chain
from .flows import Flows
from .measures import named

_FIRST_DEPTH = 8
_LONGEST_PILOT = 1e6  # tokens in each run
# A chain this long is solved by elimination, which takes kilobytes a state.
_VERY_DEEP, _MOST_IF_VERY_DEEP = 2000, 1_000_000
_SMALL = 1e-6  # measures below this settle in absolute terms


def solve(flows: Flows, tolerance: float) -> Result:
    """See :meth:`Network.solve`."""
    graph = flows.graph
    _refuse_at_once(flows)
    depths, so_far = _first_depths(flows), ""
    previous, foreseen = dict[str, float](), math.inf
    while True:
        try:
            chain = Chain(flows, depths, min(tolerance, 1e-7) / 10)
        except TooLargeError as refusal:
            raise TooLargeError(f"{so_far}{refusal}") from None
        marginals = list(map(chain.marginal, range(len(depths))))
        means = np.array([np.arange(len(law)) @ law for law in marginals])
        measures = _measures(flows, chain, means)
        cut, now = np.flatnonzero(chain.refused), flatten(measures)
        edges = chain.refused[cut] / (chain.refused + chain.gained)[cut]
        decays = np.array([_decay(marginals[place], depths[place]) for place in cut])
        # What a geometric tail past the cut would add to the mean, in proportion.
        errors = edges / (1 - decays) * (depths[cut] + 1 / (1 - decays))
        errors /= np.maximum(means[cut], _SMALL)
        change = max(abs(v - previous.get(k, math.inf)) / max(v, _SMALL) for k, v in now.items())
        # The change since the last cut shows how far such an estimate falls short of the truth.
        estimate = errors.max(initial=0)
        error = estimate and max(estimate, change * (estimate / foreseen if foreseen < 0.01 else 1))
        if error <= tolerance:
            break
        fullest = cut[means[cut].argmax()]
        so_far = (
            f"the answer had not settled with {graph.places[fullest]!r} cut at {depths[fullest]:,} "
            "tokens. It may be near overload, or need a larger tolerance: cut deeper, "
        )
        _refuse_growth(flows, cut[edges > 1e-3], depths)
        aim = 1e-3 if estimate > 0.01 else 0.02 * tolerance  # a rough answer first, to aim from
        shrink = np.minimum(aim / errors, 0.1)
        steps = np.ceil(np.log(shrink) / np.log(decays)).clip(2, None)
        steps = np.minimum(steps, np.where(decays < 1 - 1 / depths[cut], 3, 1) * depths[cut])
        steps[errors < 0.01 * min(tolerance, estimate)] = 0
        coming = len(chain.law) * (1 + (steps / depths[cut]).max())  # at the least
        if coming > (MOST_STATES if depths.max() < _VERY_DEEP else _MOST_IF_VERY_DEEP):
            raise TooLargeError(f"{so_far}it would have {coming:.1e} states; use simulate")
        depths, previous, foreseen = depths.copy(), now, estimate
        depths[cut] += steps.astype(int)
        del chain
    details = {
        "states": len(chain.law),
        "truncation_error": error,
        "depths": {graph.places[place]: int(depths[place]) for place in cut},
        "marginals": dict(zip(graph.places, map(plain, marginals), strict=True)),
        "expect": chain.expect,
    }
    unavailable = {"mean_response": response.UNAVAILABLE, "response_percentile": "use simulate"}
    return Result("Network, exact", measures, details=details, unavailable=unavailable)


def _refuse_at_once(flows: Flows) -> None:
    graph = flows.graph
    owned = [*zip(graph.servers, graph.times, strict=True)]
    owned += [(graph.places[place], stream) for place, stream in graph.streams.items()]
    for name, law in owned:
        if getattr(law, "phase_type", True) is None:
            raise ValueError(
                f"the time at {name!r} is not of phase type, so solve has no exact answer; "
                "use simulate, or approximate"
            )
    if reason := flows.deadlock(graph.tokens):
        raise ValueError(f"{reason}; or use simulate, with times")
    if reason := flows.overload():
        raise UnstableError(reason)
    for place in np.flatnonzero((flows.linear | flows.tied) & (flows.throughput > 0)[graph.owner]):
        cause = "outpaces" if flows.linear[place] else "ties with, but is not in step with,"
        raise UnstableError(
            f"{graph.places[place]!r} grows without bound, since its supply {cause} another "
            "input's; give it a capacity, or use simulate"
        )
    # Arrivals can fill the inputs of servers in every combination.
    free = graph.finite & (graph.arrivals > 0) & (graph.owner < len(graph.servers))
    if math.prod(int(capacity) + 1 for capacity in graph.capacities[free]) > MOST_STATES:
        raise TooLargeError(f"the chain has more than {MOST_STATES:,} states; use simulate")


def _first_depths(flows: Flows) -> Array:
    graph = flows.graph
    needed = _FIRST_DEPTH * np.maximum(graph.quantities, graph.routing.sum(axis=0).round())
    return np.where(np.isfinite(flows.ceilings), flows.ceilings, graph.tokens + needed).astype(int)


def _decay(marginal: Array, depth: int) -> float:
    """The ratio of neighbouring probabilities towards the cut, kept away from 0 and 1."""
    width = max(depth // 4, 1)
    inner, outer = (marginal[depth - k * width :][:width].sum() for k in (2, 1))
    return float(np.clip((outer / inner) ** (1 / width) if inner else 0.5, 1e-3, 1 - 0.25 / depth))


def _measures(flows: Flows, chain: Chain, means: Array) -> dict[str, Any]:
    graph = flows.graph
    offered = chain.gained + chain.lost
    busy = chain.released[: len(graph.servers)] / graph.service_rates
    losses = np.divide(chain.lost, offered, out=np.zeros_like(offered), where=offered > 0)
    measures = named(
        graph,
        np.ones(len(means), bool),
        throughput=chain.released,
        mean_number=np.bincount(graph.owner, means),
        utilization=(busy / graph.counts).clip(max=1),
        mean_content=means,
        loss_probability=losses,
    )
    return measures | response.of_chain(flows, chain, means)


def _refuse_growth(flows: Flows, crowded: Array, depths: Array) -> None:
    """Ask a simulation about places that stay crowded. Deeper cuts would take far longer."""
    graph = flows.graph
    crowded = crowded[flows.undecided[crowded] & (depths[crowded] > 2 * _FIRST_DEPTH)]
    held = graph.capacities[graph.finite].sum() + graph.tokens.sum()  # slow to fill or to drain
    if not len(crowded) or held > _LONGEST_PILOT / 10:
        return
    tokens = max(100 * held, min(100 * depths[crowded].max() ** 2, _LONGEST_PILOT))
    growing = simulation.growing(flows, tokens / flows.inflow[crowded].max())
    for name in graph.names(growing):
        raise UnstableError(
            flows.overload(growing)
            or f"{name!r} grows without bound: it gets more than its node's other inputs let it "
            "use; give it a capacity, or use simulate"
        )
