import signal
import threading
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import syncqlib as sq
from syncqlib.results.replication import (
    LONGEST_STEP,
    in_stretches,
    replicate,
    stop_if_cancelled,
)
from syncqlib.results.result import flatten


def run(start, n=1000, **options):
    defaults = {"replications": 8, "warmup": 0, "seed": 1, "threads": 1}
    return replicate(start, lambda totals: {"mean": totals[0] / totals[1]}, n, **defaults | options)


def independent_draws(rng):
    return lambda count: np.array([rng.exponential(size=count).sum(), count])


def test_the_jackknife_of_a_mean_is_students_interval():
    streams = np.random.Generator(np.random.SFC64(1)).spawn(8)
    means = [rng.exponential(size=1000).mean() for rng in streams]
    estimate = run(independent_draws)["mean"]
    expected = stats.ttest_1samp(means, 0).confidence_interval()
    assert (estimate.low, estimate.high) == pytest.approx(expected, rel=1e-9)


@pytest.mark.filterwarnings("ignore::syncqlib.ShortRunWarning")
@pytest.mark.parametrize("replications", [1, 5])
def test_intervals_cover_95_times_in_100(replications):
    runs = (run(independent_draws, replications=replications, seed=seed) for seed in range(300))
    covered = sum(estimates["mean"].covers(1.0) for estimates in runs)
    assert stats.binomtest(covered, 300, 0.95).pvalue > 0.001


def test_a_seed_sequence_gives_the_same_result_each_time():
    seed = np.random.SeedSequence(5)
    first = run(independent_draws, seed=seed)
    assert first == run(independent_draws, seed=seed, threads=3) != run(independent_draws, seed=6)


def test_a_long_run_is_cut_into_steps_that_add_up():
    steps = []

    def start(rng):
        return lambda count: steps.append(count) or np.array([count, count])

    run(start, n=100_000_007, warmup=5_000_000, replications=1)
    assert sum(steps) == 105_000_007
    assert max(steps) == LONGEST_STEP


def test_a_run_that_remembers_its_start_warns():
    def random_walk(rng):
        position = [100.0]

        def advance(count):
            position[0] += rng.normal()
            return np.array([position[0], 1.0])

        return advance

    with pytest.warns(sq.ShortRunWarning, match="too short for mean"):
        run(random_walk, watch=["mean"])
    assert run(independent_draws, watch=["mean"])["mean"].standard_error > 0


def test_too_many_replications_are_refused_at_once():
    with pytest.raises(sq.TooLargeError, match="replications"):
        run(independent_draws, replications=10**9)


def test_an_undefined_measure_is_refused():
    with pytest.raises(ValueError, match="too little to estimate mean"):
        run(lambda rng: lambda count: np.zeros(2))


@pytest.mark.parametrize(
    "option",
    [{"n": 0}, {"n": 2.5}, {"replications": 0}, {"warmup": -1}, {"seed": -1}, {"threads": "2"}],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must"):
        run(independent_draws, **option)


def shifted_start(shift, length):
    """Independent normal draws about 10, of which the first ``length`` lie ``shift`` higher."""

    def start(rng):
        done = 0

        def advance(count):
            nonlocal done
            early, done = np.clip(length - done, 0, count), done + count
            return np.array([10 * count + shift * early + count**0.5 * rng.normal(), count])

        return in_stretches(advance)

    return start


def warning_share(start, seeds=40, **options):
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        for seed in range(seeds):
            run(start, seed=seed, divisible=True, **options)
    return len(caught) / seeds


@pytest.mark.parametrize("replications", [1, 2, 3, 10, 200])
def test_a_start_that_biases_the_mean_by_two_standard_errors_warns(replications):
    shift = 2 * (1000 * replications) ** -0.5 * 1000 / 50
    options = {"replications": replications, "seeds": 20}
    assert warning_share(shifted_start(shift, 50), **options) >= 0.8
    assert warning_share(shifted_start(shift, 50), warmup=50, **options) <= 0.1


def test_every_measure_is_watched_unless_exempt():
    def measures(totals):
        return {"steady": 1.0, "level": [1.0, totals[0] / totals[1]]}

    options = {"replications": 10, "warmup": 0, "seed": 1, "threads": 1, "divisible": True}
    arguments = shifted_start(3, 50), measures, 1000
    with pytest.warns(sq.ShortRunWarning, match=r"level\[oven\]: its opening") as caught:
        replicate(*arguments, labels={"level": ["mill", "oven"]}, **options)
    assert caught[0].filename == __file__
    for exemption in ({"unwatched": ["level"]}, {"watch": ["steady"]}, {"watch": []}):
        replicate(*arguments, **exemption, **options)  # a warning would be an error


@pytest.mark.parametrize("clusters", [0.5, 3, 15])
def test_a_rare_probability_is_covered_though_its_events_cluster(clusters):
    size, chances = 30, np.array([0.02, clusters * 30 / 1e6, 0])

    def start(rng):
        def advance(count):
            bursts = rng.poisson(chances * count / size)
            return np.append(rng.gamma(bursts, size), count)

        return advance

    def measures(totals):
        return {"share": totals[:3] / totals[3], "rest": 1 - totals[1] / totals[3]}

    options = {"replications": 10, "warmup": 0, "threads": 1, "watch": []}
    options["ranges"] = {"share": (0, [1, 1, 0]), "rest": (0, 1)}
    runs = [replicate(start, measures, 100_000, seed=seed, **options) for seed in range(60)]
    assert sum(found["share"][1].covers(chances[1]) for found in runs) >= 55
    assert sum(found["rest"].covers(1 - chances[1]) for found in runs) >= 55
    assert np.median([found["share"].high[1] for found in runs]) < (2 * clusters + 12) * size / 1e6
    assert runs[0]["share"].high[2] == 0


def test_an_unseen_event_with_few_trials_gets_the_poisson_limit():
    options = {"ranges": {"mean": (0, 1)}, "trials": lambda totals: {"mean": 500}}
    estimate = run(lambda rng: lambda count: np.array([0, count]), **options)["mean"]
    assert estimate.high == pytest.approx(-np.log(0.025) / 500)


@pytest.mark.filterwarnings("ignore::syncqlib.ShortRunWarning")
@given(st.integers(2, 500), st.sampled_from([1, 2, 7, 10, 52]), st.integers(1, 60), st.booleans())
def test_stretches_add_up_however_they_are_cut(n, replications, longest, at_once):
    calls = []

    def start(rng):
        return lambda amounts: calls.append(amounts.sum()) or np.outer(amounts, [3, 1])

    options = {"replications": replications, "cost": 5e7 / (longest + 0.5), "at_once": at_once}
    assert run(start, n, warmup=7, divisible=True, **options)["mean"].value == 3
    assert sum(calls) == replications * (n + 7)
    assert max(calls) <= longest


def test_ctrl_c_does_not_wait_for_a_call_that_cannot_be_interrupted():
    released, stopped = threading.Event(), threading.Event()

    def advance(count):
        signal.raise_signal(signal.SIGINT)
        released.wait(60)
        try:
            stop_if_cancelled()
        except BaseException:
            stopped.set()
            raise

    with pytest.raises(KeyboardInterrupt):
        run(lambda rng: advance)
    assert not stopped.is_set()
    released.set()
    assert stopped.wait(60)


def test_a_failure_in_one_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run(lambda rng: lambda count: 1 / 0, threads=3)


@pytest.mark.parametrize(
    ("model", "measure", "released"),
    [
        (sq.Kitting([1, 1.1, 1.2], 6, 0.9), "var_content[1]", [3.03518436795, 3.1042419974]),
        (sq.Assembly([1, 1.2], [3, 4], 1.5), "mean_unmatched[1]", [1.83159939867, 1.83942056921]),
        (sq.Assembly([1, 1, 1.3], np.inf, 1.5), "mean_wait", [1.35672771407, 1.34928226505]),
    ],
)
def test_seeded_values_are_those_of_the_first_release(model, measure, released):
    for replications, value in zip([3, 10], released, strict=True):
        estimate = flatten(model.simulate(20_003, replications=replications, seed=4))[measure]
        assert estimate.value == pytest.approx(value, rel=1e-9)


def test_trials_that_come_in_bursts_count_for_less():
    def start(rng):
        return lambda count: np.array([0, 40.0 * rng.poisson(count / 40)])

    options = {"ranges": {"mean": (0, 1)}, "trials": lambda totals: {"mean": totals[1]}}
    estimate = run(start, 10_000, replications=100, **options)["mean"]
    assert estimate.high == pytest.approx(-np.log(0.025) * 40 / 1e6, rel=0.4)


def test_a_count_that_never_left_its_floor_gets_an_upper_limit():
    estimate = run(lambda rng: lambda count: np.array([count, count]), ranges={"mean": (1, np.inf)})
    assert (estimate["mean"].low, estimate["mean"].high) == pytest.approx((1, 1 + 3.68888 / 8000))
