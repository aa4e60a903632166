"""Runs a network under the replication harness, and names what comes out."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import TooLargeError, UnstableError
from ...base.machine import available_bytes
from ...results.estimates import Estimate
from ...results.percentiles import BINS
from ...results.replication import Advance, replicate, root_seed, warmup_time
from ...results.result import Result
from ...results.settling import warn
from . import engine, events, runs
from .flows import FINITE_TIME, Flows
from .graph import is_clockwork
from .readings import LONG_RUN, Readings

_BYTES_PER_DEPARTURE = 150


@dataclass
class Simulation:
    """One call of :meth:`Network.simulate`, with its arguments checked."""

    flows: Flows
    horizon: float
    warmup: float | None
    initial: Array | None
    times: Array
    recorded: Array
    percents: Array
    ghosts: bool
    check_stability: bool
    options: dict[str, Any]
    with_ages: bool = False

    def __post_init__(self) -> None:
        flows, graph = self.flows, self.flows.graph
        self.options = self.options | {"seed": root_seed(self.options["seed"])}
        self.with_ages = self.with_ages or bool(graph.extension or len(self.percents))
        if self.ghosts and self.with_ages:
            reason = graph.extension or "percentiles are asked for"
            raise ValueError(f"ghosts need the paper's own kind of network, and {reason}")
        self.tokens = graph.tokens if self.initial is None else self.initial
        self.is_recording = bool(len(self.times) or self.recorded.any())
        starts_stocked = self.initial is not None or graph.tokens.any()
        if self.warmup is None and self.is_recording and (starts_stocked or self._trouble()):
            self.warmup = 0.0  # the question is about the start
        self.warmup_time = warmup_time(self.horizon, self.warmup)
        self._records: dict[Any, runs.Record] = {}
        self._readings = Readings(flows, self._records, self.with_ages, self.ghosts, self.percents)

    def _trouble(self) -> str:
        """Why there is no long run, as far as can be told beforehand."""
        return self.flows.overload() or self._deadlock([self.tokens])

    def _deadlock(self, states: list[Array]) -> str:
        # In the paper's own networks a stall is a finding, and is reported as one.
        distinct = np.unique(states, axis=0)[:100] if self.flows.graph.extension else ()
        return next(filter(None, map(self.flows.deadlock, distinct)), "")

    def run(self) -> Result:
        flows, graph = self.flows, self.flows.graph
        self._refuse(flows.overload(), self._deadlock([self.tokens]))
        self._require_memory()
        estimates = self._replicate()
        records = [self._records[key] for key in sorted(self._records)]
        stalls = runs.stalls(flows, records)
        notes = [
            f"The join {k!r} had stalled for good in {share:.0%} of the runs, and must in the end."
            for k, share in stalls.items()
        ]
        details = {"stalled": any(stalls.values()), "stalled_share": stalls}
        details |= runs.states(graph, records) if len(self.times) else {}
        details |= {"departures": runs.departures(graph, records)} if self.recorded.any() else {}
        unavailable = {
            "states": "pass times=[...]",
            "departures": "pass departures=[node, ...]",
            "mean_response": "too few tokens of a known age left the network",
            "response_percentile": "pass percentiles=[...], for a network that arrivals leave",
        }
        title = "Network, simulated" + ": STALLED" * any(stalls.values())
        if trouble := self._trouble_seen:
            unavailable |= dict.fromkeys(
                [*LONG_RUN, "mean_response", "response_percentile"], trouble
            )
            notes.append(f"There are no long-run measures: {trouble}.")
            return Result(title, {}, details=details, notes=notes, unavailable=unavailable)
        if self.is_recording and self.warmup is None:
            notes.append(f"Times count from the end of a warm-up of {self.warmup_time:g}.")
        elif len(self.times):
            notes.append("The means are those of this stretch of time, settled or not.")
        if self.with_ages and (unsteady := graph.names(~self._readings.steady)):
            notes.append(f"Growing without bound: {', '.join(unsteady)}.")
        estimates = self._readings.with_dry_spells(estimates)
        later = not (self.with_ages or self.ghosts or flows.is_doomed)
        return Result(
            title,
            self._readings.named(estimates),
            deferred={"mean_response": partial(_mean_response, self._again())} if later else {},
            details=details | {"_arrays": estimates},
            notes=notes,
            unavailable=unavailable,
        )

    def _refuse(self, overload: str, deadlock: str) -> str:
        if overload and self.check_stability:
            raise UnstableError(f"{overload}; {FINITE_TIME}")
        if deadlock and self.check_stability and not self.is_recording:
            raise ValueError(f"{deadlock}; or pass times=[...] to follow it for a finite time")
        return deadlock or overload

    def _require_memory(self) -> None:
        size = _BYTES_PER_DEPARTURE * self.horizon * self.flows.throughput[self.recorded].sum()
        size += 50 * len(self.times) * len(self.tokens) + 100 * BINS * bool(len(self.percents))
        if (size := size * self.options["replications"]) and size > available_bytes():
            raise TooLargeError(
                f"these departures, times and percentiles need {size / 1e9:.3g} GB; record fewer, "
                "or lower replications"
            )

    def _again(self) -> "Simulation":
        """The same run on the loop that follows each token's age, with nothing recorded."""
        nothing = {"times": self.times[:0], "recorded": np.zeros_like(self.recorded)}
        return replace(self, with_ages=True, **nothing)  # type: ignore[arg-type]

    def _replicate(self) -> dict[str, Estimate]:
        flows, graph = self.flows, self.flows.graph
        tables = (
            None if self.with_ages else engine.compile_tables(flows, self.ghosts, self.recorded)
        )
        longest = (self.horizon + self.warmup_time) * bool(len(self.percents))
        is_given = self.warmup is not None or self.initial is not None or len(self.times)
        is_left = self.ghosts or flows.is_doomed or (graph.finite.any() and not graph.extension)
        head_start = not (is_given or is_left)
        # With evenly spaced arrivals, each run is watched from another point of their cycle.
        spacings = [1 / law.rate for law in graph.streams.values() if is_clockwork(law)]
        cycle = max(spacings, default=0) * (self.warmup_time > 0 and not self.is_recording)
        kept = 7 * (len(graph.places) + 1)  # all the totals but a histogram

        def start(rng: np.random.Generator) -> Advance:
            leads = runs.long_run_leads(flows, self.horizon, rng) if head_start else 0
            tokens, unseen = self.tokens + leads, cycle and cycle * rng.random()
            loop: runs.Loop = (
                engine.Run(tables, rng, tokens)
                if tables
                else events.Run(graph, rng, tokens, self.recorded, longest, unseen)
            )
            # Threads start in any order, so each record is filed under its stream's number.
            key = rng.bit_generator.seed_seq.spawn_key  # type: ignore[attr-defined]
            record = self._records[key] = runs.Record(self.warmup_time, self.times, kept)
            return partial(record.advance, loop)

        def measures(totals: Array) -> dict[str, Any]:
            # Trouble is looked for here, so that its error comes before any warning.
            return {"nothing": 0.0} if self._trouble_seen else self._readings.measures(totals)

        # Snapshots after a chosen warm-up serve to watch a transient, which is no cause to warn.
        is_transient = flows.is_doomed or (len(self.times) and self.warmup is not None)
        rates = flows.throughput.sum() + (tables.shared_rate if tables else graph.arrivals.sum())
        estimates = replicate(
            start,
            measures,
            self.horizon,
            warmup=self.warmup_time,
            events_per_time=max(rates, 1 / self.horizon),
            divisible=True,
            watch=[] if is_transient else (),
            **self._readings.guidance() | self.options,
        )
        if not (is_transient or self._trouble_seen):
            self._warn_of_what_no_run_shows(head_start)
        return estimates

    def _warn_of_what_no_run_shows(self, head_start: bool) -> None:
        graph = self.flows.graph
        for name in graph.names(self.flows.tied & (not head_start) & (not self.ghosts))[:1]:
            warn(
                f"{name!r} ties with another input, so the run never forgets its start and the "
                "intervals may miss; leave out warmup, initial and times, or give it a capacity"
            )
        time = self.horizon * self.options["replications"]
        uses = [*zip(graph.servers, graph.times, self.flows.throughput, strict=False)]
        uses += [(graph.places[place], law, law.rate) for place, law in graph.streams.items()]
        for name, law, rate in uses:
            if doubt := rate and runs.too_few_draws(law, rate * time):
                warn(f"the intervals may miss: the law at {name!r} {doubt}")

    @cached_property
    def _trouble_seen(self) -> str:
        """Why there is no long run, now that the runs are over."""
        flows = self.flows
        stuck = self._deadlock([record.last[0] for record in self._records.values()])
        if flows.is_doomed and flows.graph.extension and not stuck:
            dying = flows.graph.nodes[int(np.argmin(flows.throughput))]
            stuck = f"{dying!r} must end in a deadlock, since tokens leave and none come back"
        return self._refuse(flows.overload(self._readings.growing), stuck)


def growing(flows: Flows, horizon: float) -> Array:
    """Which undecided places grow without bound, by a few runs of this length."""
    pilot = Simulation(
        flows,
        horizon,
        warmup=horizon / 4,
        initial=None,
        times=np.zeros(1),  # a snapshot after a given warm-up keeps it from warning
        recorded=np.zeros(len(flows.graph.nodes), bool),
        percents=np.empty(0),
        ghosts=False,
        check_stability=False,
        options={"replications": 4, "seed": 0, "threads": None},
        with_ages=True,
    )
    pilot.run()
    return pilot._readings.growing


def _mean_response(simulation: Simulation) -> Estimate:
    if "mean_response" not in (result := simulation.run()):
        raise ValueError("too few tokens left the network for a mean_response; simulate for longer")
    return result["mean_response"]
