"""Small random models, with awkward laws and near-ties: each is refused, or both verbs agree.

``SYNCQ_AGREEMENT_SIZE=100`` draws a hundred times as many.
"""

import math
import os
import re
import traceback
import warnings
from collections import Counter
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import syncqlib as sq
from syncqlib import laws

EXAMPLES = 6 * int(os.environ.get("SYNCQ_AGREEMENT_SIZE", 1))
# Length, replications, and the half-widths of a 95% interval within which a value must lie.
RUNS = [(4000, 10, 1.5), (30_000, 20, 2.2)]
Gamma = stats.make_distribution(stats.gamma)


def durations(rng):
    """Two humps with a gap between, as measured by a coarse clock."""
    times = rng.gamma(6, 0.1, 300) + 2 * (rng.random(300) < 0.2)
    return times.round(rng.integers(1, 4))


def random_phases(rng, size=3):
    moves = rng.exponential(size=(size, size)) * (rng.random((size, size)) < 0.6)
    moves += np.eye(size, k=1)
    exits = np.append(rng.random(size - 1).round(), 2)
    return moves - np.diag(moves.sum(axis=1) + exits), exits


# Each makes a law with a mean of the order of 1, from a number between 0.1 and 0.9 and a generator.
PHASE_TYPE = [
    lambda u, rng: sq.law(1, rng.choice([1 / 3, 0.5 - 1e-13, 1 - 1e-9, 1 + 1e-9, u, 1 / u])),
    lambda u, rng: sq.PhaseType([u, 0, 1 - u], random_phases(rng)[0]),
    lambda u, rng: {"law": "gamma", "a": 2, "scale": u},
    lambda u, rng: u * Gamma(a=3),
]
OTHERS = [
    lambda u, rng: Fraction(u).limit_denominator(10),
    lambda u, rng: stats.bernoulli(u, loc=rng.choice([0, 0.4, 0.1 + 0.2])),
    lambda u, rng: stats.poisson(u, loc=u),
    lambda u, rng: stats.rv_discrete(values=([0, u, 2.5], [0.2, 0.7, 0.1])),
    lambda u, rng: stats.rv_histogram(
        np.histogram(durations(rng), int(220 * u) - 10), density=False
    ),
    lambda u, rng: sq.observed(durations(rng)),
    lambda u, rng: stats.ecdf(durations(rng)),
    lambda u, rng: stats.truncnorm(-u / 0.3, np.inf, u, 0.3),
    lambda u, rng: stats.trapezoid(u / 2, u, scale=2),
    lambda u, rng: stats.beta(u, 1 - u, loc=rng.choice([0, 0.5])),
    lambda u, rng: stats.gamma(u / 2, scale=2),
    lambda u, rng: stats.loglaplace(8 + u),
    lambda u, rng: stats.invweibull(1.6 + 2 * u, scale=0.1),
    lambda u, rng: {"law": "lognorm", "s": u},
    lambda u, rng: stats.Mixture([stats.Uniform(a=0, b=u), Gamma(a=u) + 1], weights=[u, 1 - u]),
    lambda u, rng: sq.law(u, 10 ** (-9 * u)),
]


def bursts(u, rng):
    silent, exits = random_phases(rng)
    return sq.MarkovArrivals(silent, exits[:, None] * rng.dirichlet([u] * 3, 3))


def made_by(makers):
    generators = st.integers(0, 999).map(np.random.default_rng)
    parts = st.sampled_from(makers), st.floats(0.1, 0.9), generators
    return st.builds(lambda make, u, rng: make(u, rng), *parts)


def lists(elements, most=3):
    return st.lists(elements, min_size=1, max_size=most)


times = made_by(PHASE_TYPE + OTHERS)
rates = st.floats(0.3, 3) | st.sampled_from([0.3, 0.1 + 0.2, 1, 1 + 1e-13, 1 + 1e-9, 1 - 1e-6])
loads = st.floats(0.05, 0.8) | st.sampled_from([0.3, 0.1 + 0.2, 0.3 + 1e-9, 0.005, 1 - 1e-14])
services = rates | made_by(PHASE_TYPE)
supplies = rates | made_by([*PHASE_TYPE, bursts, OTHERS[5]])


def ordered(load, increments):
    work = sum(laws.read("increment", increment).mean for increment in increments)
    return sq.OrderedForkJoin(load / work, increments)


def kitting(parts, service):
    supply, capacities = zip(*parts, strict=True)
    return sq.Kitting(supply, capacities, service)


def assembly(streams, service):
    supply, bounds = zip(*streams, strict=True)
    return sq.Assembly(supply, bounds, service)


def fork_join(kind, gap, loads):
    pace = gap if kind is sq.DeterministicForkJoin else 1 / gap
    return kind(pace, [1 / gap / load for load in loads])


def calls(build, *arguments):
    return st.tuples(*arguments).map(lambda values: partial(build, *values))


FAMILIES = {
    "gated": calls(sq.GatedQueue, rates | st.sampled_from([1e-3, 12]), times),
    "renewal gated": calls(sq.RenewalGatedQueue, made_by([*OTHERS, *PHASE_TYPE, bursts]), rates),
    "infinite server": calls(sq.DeterministicInfiniteServer, loads, rates),
    "ordered": calls(ordered, loads, lists(times)),
    "deterministic": calls(fork_join, st.just(sq.DeterministicForkJoin), rates, lists(loads, 4)),
    "Poisson": calls(fork_join, st.just(sq.PoissonForkJoin), rates, lists(loads, 2)),
    "kitting": calls(kitting, lists(st.tuples(supplies, st.integers(1, 4))), services),
    "assembly": calls(
        assembly,
        st.lists(st.tuples(supplies, st.integers(1, 3)), min_size=2, max_size=3),
        st.sampled_from([3, math.inf]) | services,
    ),
    "unbounded assembly": calls(
        sq.Assembly,
        st.lists(rates, min_size=2, max_size=3),
        st.just(math.inf),
        st.sampled_from([0.1 + 0.2, 4, math.inf]),
    ),
}


def names_its_cause(error):
    """Whether the library itself raised it, with an argument, a cause or a verb in its message."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    words = r"rate|bounds|capacities|service|interarrival|overloaded|simulate|approximate"
    is_ours = f"{os.sep}syncqlib{os.sep}" in last.filename and last.line.startswith("raise")
    return is_ours and re.search(words, str(error))


def misses(estimate, exact, half_widths):
    low, high = estimate.value + half_widths * (
        np.array([estimate.low, estimate.high]) - estimate.value
    )
    return not np.all((low - 1e-9 <= exact) & (exact <= high + 1e-9))


def outcome(model, exact):
    """A run that misses gets a second, far longer one, so chance fails next to none."""
    for seed, (n, replications, half_widths) in enumerate(RUNS):
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            run = model.simulate(n, replications=replications, seed=seed, threads=1)
        assert {type(warning.message) for warning in caught} <= {sq.ShortRunWarning}
        pairs = {name: (run[name], exact[name]) for name in run if name in exact}
        for name, points in ("stage_size_pmf", [1, 2, 3]), ("pmf", [0, 1, 2]):
            if hasattr(run, name) and hasattr(exact, name):
                pairs[name] = getattr(run, name)(points), getattr(exact, name)(points)
        assert pairs
        missed = {name: pair for name, pair in pairs.items() if misses(*pair, half_widths)}
        if not missed:
            return "agreed"
    assert caught, (model, missed)
    return "warned"


def for_many(strategy):
    # Shrinking would simulate for minutes.
    limits = settings(
        max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
    )
    return lambda check: limits(given(strategy)(check))()


@pytest.mark.parametrize("family", FAMILIES)
def test_a_model_is_refused_or_both_verbs_agree(family):
    outcomes = Counter()

    @for_many(FAMILIES[family])
    def check(build):
        try:
            model = build()
            outcomes[outcome(model, model.solve())] += 1
        except (ValueError, sq.ConvergenceError) as error:
            if not names_its_cause(error):
                raise
            outcomes["refused"] += 1

    print(family, dict(outcomes))
    assert outcomes["agreed"] >= outcomes.total() / 3, outcomes


def test_a_synchronizer_agrees_with_its_samples():
    @for_many(st.tuples(lists(rates, 4), st.sampled_from([0.2, 3, 500])))
    def check(drawn):
        streams, t = drawn
        model = sq.Synchronizer(streams)
        counts = model.sample([t], size=20_000, seed=1).ravel()
        mean, mode = model.mean(t), round(model.mean(t))
        exact = [mean, model.var(t), model.pmf(mode, t)]
        seen = np.column_stack([counts, (counts - mean) ** 2, counts == mode])
        errors = np.sqrt((seen.var(axis=0) + 3 / len(seen)) / len(seen))
        assert (np.abs(seen.mean(axis=0) - exact) < 5 * errors).all()


def test_a_near_miss_and_a_foreign_error_are_caught():
    model = sq.GatedQueue(1, stats.bernoulli(0.5, loc=0.4))
    assert outcome(model, model.solve()) == "agreed"
    with pytest.raises(AssertionError, match="stage_size"):
        outcome(model, sq.GatedQueue(1.04, model.service).solve())
    with pytest.raises(ValueError, match="rate") as foreign:
        float("rate")
    assert not names_its_cause(foreign.value)
