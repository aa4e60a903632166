"""One replication of a network on either event loop, and what it records on the way."""

import math
from typing import Any, Protocol

import numpy as np

from ...base.arrays import Array
from ...laws import MarkovArrivals
from ...results.replication import HEAD_START
from .flows import Flows
from .graph import Graph

_FEWEST_VISITS = 30


class Loop(Protocol):
    @property
    def contents(self) -> Array:
        """Each place's real tokens, and in a second row its ghosts."""

    def advance(self, ends: Array, times: Array, logging: bool) -> tuple[Array, Array, Array]:
        """The totals between ``ends``, the contents at ``times`` and the departures, from now."""


class Record:
    """What a replication leaves behind. Its clock reads zero as the warm-up ends."""

    def __init__(self, warmup: float, times: Array, kept: int) -> None:
        self._clock, self._pending, self._warming = -warmup, times, warmup > 0
        self._snapshots: list[Array] = []
        self.logs = [np.empty((0, 4))]
        self.first = self.last = np.empty(0)
        self._kept, self.totals = kept, 0.0  # the sum of the first so many totals

    def advance(self, loop: Loop, durations: Array) -> Array:
        ends = np.cumsum(durations, dtype=float)
        duration = ends[-1]
        if self._warming and self._clock > -duration / 2:  # zero, but for rounding
            self._warming, self._clock = False, 0.0
        if not (self._warming or len(self.first)):
            self.first = loop.contents[0].copy()
        due = 0 if self._warming else self._pending.searchsorted(self._clock + duration)
        times, self._pending = self._pending[:due] - self._clock, self._pending[due:]
        times = times.clip(0, duration)
        totals, snapshots, log = loop.advance(ends, times, not self._warming)
        self._snapshots += [snapshots] if len(snapshots) else []
        self.totals = self.totals + (not self._warming) * totals[:, : self._kept].sum(axis=0)
        if len(log):
            log[:, 0] += self._clock
            self.logs.append(log)
        self._clock, self.last = self._clock + duration, loop.contents
        return totals

    def states(self) -> Array:
        return np.concatenate([*self._snapshots, np.tile(self.last, (len(self._pending), 1, 1))])


def long_run_leads(flows: Flows, horizon: float, rng: np.random.Generator) -> Array:
    """The tokens that tied inputs would have piled up in many run lengths."""
    graph, tied = flows.graph, flows.tied
    spread = np.sqrt(HEAD_START * horizon * flows.throughput[graph.owner])
    counts = np.where(tied, spread * rng.standard_normal(len(spread)), np.inf)
    least = np.minimum.reduceat(counts, graph.first_place[:-1])[graph.owner]
    leads = np.subtract(counts, least, where=tied, out=np.zeros_like(counts))
    return leads.astype(np.int64) * graph.quantities


def too_few_draws(law: Any, draws: float) -> str:
    """Why so many draws may leave out a part of the law that matters, or nothing."""
    if isinstance(law, MarkovArrivals):
        entries = law.law * -law.generator.diagonal() * draws / law.rate
        is_short = len(entries) > 1 and entries[law.law > 1e-6].min() < _FEWEST_VISITS
        return "has a phase that this run seldom enters; simulate for longer" * bool(is_short)
    _, variance, third = (1, 1, 0) if law.is_exponential else law.cumulants
    if third == math.inf:
        return "has an infinite third moment, so no run is long enough"
    # A law of skewness s owes its variance to about one draw in s squared.
    is_short = variance and third > math.sqrt(max(draws / _FEWEST_VISITS, 16)) * variance**1.5
    return "has rare long times that this run seldom sees; simulate for longer" * bool(is_short)


def stalls(flows: Flows, records: list[Record]) -> dict[str, float]:
    """For each join that cannot go on for ever, the share of runs in which it has stopped."""
    graph = flows.graph
    doomed = [k for k in range(len(graph.servers), graph.first_fork) if not flows.throughput[k]]
    stopped = [~graph.can_fire(record.last[0]) for record in records if doomed]
    return {
        graph.nodes[join]: math.fsum(s[join] for s in stopped) / len(stopped) for join in doomed
    }


def states(graph: Graph, records: list[Record]) -> dict[str, Any]:
    real, ghosts = np.array([record.states() for record in records]).transpose(2, 3, 0, 1)
    return {
        "states": dict(zip(graph.places, real, strict=True)),
        "ghost_states": dict(zip(graph.servers, ghosts, strict=False)),
    }


def departures(graph: Graph, records: list[Record]) -> Any:
    import pandas as pd

    logs = [np.concatenate(record.logs) for record in records]
    time, node, ghost, leaves = np.concatenate(logs).T
    return pd.DataFrame(
        {
            "replication": np.repeat(np.arange(len(logs)), list(map(len, logs))),
            "time": time,
            "node": pd.Categorical.from_codes(node.astype(int), graph.nodes),
            "ghost": ghost > 0,
            "leaves": leaves > 0,
        },
        copy=False,
    )
