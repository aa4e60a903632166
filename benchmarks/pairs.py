"""SM/M/1 simulation, rates 0.9 and 0.8, service rate 1. The size is the number of pairs.

The answer is the mean number of pairs waiting, which is 3.2. Each peer has the fewest processes
that the model allows: an arrival matches itself, so there is no process for the join.
"""

import math
from collections import deque

TINY, SIZES, LARGER = 1000, [780_000], {780_000: 7_800_000}
PEERS = ["cimba", "simpy", "three_draws"]
TOLERANCE = 0.08  # four standard deviations of the difference between two runs
FAST, SLOW = 0.9, 0.8


def ours(pairs, threads):
    import warnings

    import syncqlib as sq

    model = sq.Assembly([FAST, SLOW], math.inf, 1.0)
    options = {"replications": threads, "threads": threads, "warmup": 0, "seed": 1}
    warnings.simplefilter("ignore", sq.ShortRunWarning)  # for the tiny run that starts it up
    return lambda: model.simulate(pairs // threads, **options).mean_groups_waiting.value


def three_draws(pairs, threads):
    import numba
    import numpy as np

    @numba.njit
    def draw(rng, count):
        total = 0.0
        for _ in range(3 * count):
            total += rng.standard_exponential()
        return total

    def call():
        draw(np.random.default_rng(1), pairs)

    call()
    return call


def cimba(pairs, threads):
    import cimba as cb
    from cimba import random

    class Pairs(cb.Model):
        lead: int = 0
        queue: cb.Container
        waiting: cb.Output[float]

        @cb.process
        def fast(self):
            while True:
                cb.hold(random.exponential(1 / FAST))
                self.lead += 1
                if self.lead <= 0:
                    self.queue.put(1)

        @cb.process
        def slow(self):
            while True:
                cb.hold(random.exponential(1 / SLOW))
                self.lead -= 1
                if self.lead >= 0:
                    self.queue.put(1)

        @cb.process
        def server(self):
            while True:
                self.queue.get(1)
                cb.hold(random.exponential(1.0))

        @cb.on_end
        def measure(self):
            self.waiting = self.queue.mean_level()

    model = Pairs()
    cb.Experiment(model, window=cb.Window(duration=1), seed=1).run(workers=1)
    experiment = cb.Experiment(model, window=cb.Window(duration=pairs / SLOW), seed=1)
    return lambda: experiment.run(workers=1)[model].waiting.values.item()


def simpy(pairs, threads):
    import random

    import simpy as sp

    def call():
        env, rng, formed = sp.Environment(), random.Random(1), deque()
        lead, waited, wake = 0, 0.0, None

        def stream(rate, step):
            nonlocal lead, wake
            while True:
                yield env.timeout(rng.expovariate(rate))
                lead += step
                if lead * step <= 0:
                    formed.append(env.now)
                    if wake:
                        wake.succeed()
                        wake = None

        def server():
            nonlocal waited, wake
            while True:
                if not formed:
                    wake = env.event()
                    yield wake
                waited += env.now - formed.popleft()
                yield env.timeout(rng.expovariate(1.0))

        for process in (stream(FAST, 1), stream(SLOW, -1), server()):
            env.process(process)
        env.run(until=pairs / SLOW)
        return waited / env.now

    return call
