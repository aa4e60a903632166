# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Prabhakar, Bambos and Mountford (2000): synchronization keeps flows Poisson
#
# A *Jackson network* is a network of exponential servers with Poisson arrivals and random routes.
# It is easy to analyse, for in the long run its queues are independent, each like an M/M/1 queue
# on its own. That is called a *product form*. Factories and parallel programs also have *joins*,
# where parts wait for each other and go on as one. **Does the product form survive a join?**
#
# The paper says yes, provided that no part, or *token*, passes the same join twice. It has
# theorems and no numbers, so we turn each theorem into an experiment. We will find that
#
# - the output of a join becomes Poisson, and the servers around it take the product form;
# - Alexander, Premachandra and Kimura (2009), who say that they contradict this, are right too,
#   about a different limit;
# - with room for only $k$ tokens in each buffer, the error of the product form falls like $1/k$
#   if the inputs have equal rates, and far faster if not;
# - feedback into a join can stall it. Where it does not, a case that the authors leave open, our
#   evidence (not a proof) points to the same results.
#
# > B. Prabhakar, N. Bambos and T. S. Mountford. The synchronization of Poisson processes and
# > queueing networks with service and synchronization nodes. *Advances in Applied Probability*
# > 32(3), 824–843, 2000.
#
# Equations, theorems and figures have the paper's numbers, and outputs named `extra-` are ours. We
# worked from the authors' manuscript without its pictures, and all rates are our choice.

# %% tags=["parameters"]
seed: int = 2000  # Seed of every simulation.
runs: int = 1500  # Runs in each experiment that is made of many short ones (at least 200).
late: float = 2000.0  # Time scale of the long runs, which are watched from 10 times this (above 0).
streams: int = 3  # Inputs of the larger join (at least 2).
faster_rate: float = 1.5  # Rate of an input that outruns another of rate 1 (at least 1.01).
service_rate: float = 2.0  # Rate of the last server in Figures 3 to 6 (above 1).
feedback: float = 0.5  # Chance that a token is fed back in Figures 5 and 6 (above 0 and below 1).
window_start: float = 10_000.0  # Time at which the window opens in the dispute (above 0).
network: dict = {}  # The arguments of a Network of your own, to take the place of Figure 2's.

# %%
import itertools
import math
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import syncqlib as sq
from syncqlib import drawing
from syncqlib.compendium import (
    Report,
    at_least,
    at_most,
    close,
    equivalent,
    plot_estimates,
    say,
    subplots,
)

report = Report("prabhakar2000", globals())
own_network = sq.Network.from_data(network) if network else None

# %% [markdown]
# ## One join
#
# A join, which the paper calls a *synchronization node*, has $M$ inputs, each with a buffer.
# As soon as every buffer holds a token, one is taken from each, and they leave as one token.
# So some buffer is always empty.


# %%
def draw_join(ax, left, middle, waiting):
    """A join whose buffers hold so many `waiting` tokens."""
    for i, tokens in enumerate(waiting):
        y = middle + (len(waiting) - 1) / 2 - i
        drawing.arrow(ax, (left, y), (left + 1.3, y), f"$X_{{{i + 1}}}$")
        drawing.buffer(ax, (left + 2, y), slots=4)
        ax.scatter(left + 2.575 - 0.25 * np.arange(tokens), [y] * tokens, s=30, color="0.1")
    drawing.join(ax, (left + 2.8, middle), len(waiting))
    drawing.arrow(ax, (left + 2.9, middle), (left + 4.4, middle), "$S$")


# %%
figure, ax = drawing.canvas(10.6, streams + 0.6)
draw_join(ax, 0.2, streams / 2 + 0.2, [*np.resize([3, 1, 2], streams - 1), 0])
draw_join(ax, 6.0, streams / 2 + 0.2, [0, 2])
caption = "Two joins. Each waits for a token (a dot) in its empty buffer."
report.figure("fig1", figure, caption, schematic=True)

# %% [markdown]
# The inputs $X_1, \dots, X_M$ are independent Poisson flows, and the buffers start empty. As in the
# paper, $X_i(t)$ is 1 if a token comes at the instant $t$ and 0 otherwise, and $S(t)$ is the same
# for the output. If input $i$ brings its $n$th token at time $t_n^i$, the $n$th output comes at
#
# $$t_n^s = \max(t_n^1, \dots, t_n^M).$$
#
# In other words, the number $N_s(t)$ of tokens put out by time $t$ is the least of the numbers
# $N_i(t)$ that have come in. Here is a join as a `Network`, with or without a server behind it.


# %%
def join_of(rates, capacity=math.inf, server=None):
    inputs = {f"X{i}": rate for i, rate in enumerate(rates, 1)}
    return sq.Network(
        servers={"server": server} if server else {},
        joins={"join": dict.fromkeys(inputs, capacity)},
        arrivals={f"join.{name}": rate for name, rate in inputs.items()},
        routes={"join": {"server": 1}} if server else {},
    )


# %% [markdown]
# ### How to test a theorem
#
# A simulation cannot prove a limit, and "no difference was found" may only mean that the run was
# short. So we ask for more: the estimates, noise included, must lie within a *margin* of what the
# theorem predicts. And the same test must reject a *near miss*, a case that is only slightly wrong.
# Our usual near miss has a rate that is 3% off, and the margin is half of what that does to the
# quantity tested.
#
# Each verdict is a quoted line. "Published" is what the paper prints, "computed" is the worst of
# our values, and "against" is what that should be. The line ends with the margin, which is the
# error that the test *notices* (in the quantity's own units, unless it has a %), and the near
# misses that it *rejects*. A run too short to tell gives "undecided". Statements that are not the
# paper's are marked "Ours".
#
# A ± gives a 95% interval. One in twenty of these misses by chance, and a few more because no run
# quite reaches a limit. That is why a verdict asks for the margin, not for the interval to hit.

# %%
MISS, MARGIN = 0.03, 0.015


def watch(model, start, length, replications, times=(0,), **options):
    """Independent runs from time 0, recorded for a time `length` from `start` on."""
    options |= {"replications": replications, "seed": report.rng, "threads": 1}
    return model.simulate(length, warmup=start, times=times, **options)


# %% [markdown]
# ### Lemma 1: a slowest input takes over
#
# **Lemma 1.** If input 1 is slower than all the others, then after some random time $\tau$ the
# output *is* input 1: $S(t) = X_1(t)$ for all $t > \tau$.
#
# The other buffers fill up, so only finitely many slow tokens ever have to wait. We can say how
# many. With rates 1 and $b$, the fast input's lead is a random walk that drifts upwards. It spends
# a mean time of $1/(b-1)$ at zero, and at each level below that $1/b$ times as much as at the one
# above, which adds up to $b/(b-1)^2$. Slow tokens come at rate 1, so that is also the mean number
# that wait. We count them straight from the arrival times.

# %%
tokens = 10 + int(40 * faster_rate / (faster_rate - 1) ** 2)  # far more than will wait
shape = max(20, 3000 * runs // tokens), tokens
slow, fast = (report.rng.exponential(1 / rate, shape).cumsum(axis=1) for rate in (1, faster_rate))
waited = sq.Estimate.from_samples((slow < fast).sum(axis=1))

# %%
predicted, missed = (b / (b - 1) ** 2 for b in (faster_rate, (1 + MISS) * faster_rate))
check = equivalent(predicted, waited, (predicted - missed) / 2, control={"b 3% higher": missed})
report.claim("lemma1", "Only finitely many tokens of a slowest input wait.", check, "Lemma 1")

# %% [markdown]
# ### Lemmas 2 to 4: ghost tokens
#
# With equal rates $\lambda$ no input takes over. Take two, and let $D = N_1 - N_2$ just before time
# $t$ (the paper calls it $Q$). The output copies the input whose buffer is empty, and *pauses*
# while both are. With $1_A$ equal to 1 if $A$ holds and 0 if not,
#
# $$S(t) = X_1(t)\,1_{D < 0} + X_2(t)\,1_{D > 0}. \tag{4}$$
#
# The paper's trick is to fill the pauses with *ghost tokens* from one more Poisson flow $Y$ of the
# same rate. Real and ghost tokens together make the flow
#
# $$P(t) = X_1(t)\,1_{D < 0} + X_2(t)\,1_{D > 0} + Y(t)\,1_{D = 0}. \tag{5}$$
#
# **Lemma 2.** $P$ is a Poisson flow of rate $\lambda$, right from the start, because it has that
# rate whatever has happened so far. **Lemma 3.** So it is for $M$ inputs, with ghosts whenever two
# or more buffers are empty.
#
# To test that a flow is Poisson, we count its tokens in successive windows of time.


# %%
def tally(log, replications, windows, width=1):
    """The number of departures in each run (a row) and each window (a column)."""
    cells = log["replication"].to_numpy() * windows + (log["time"].to_numpy() / width).astype(int)
    return np.bincount(cells, minlength=replications * windows).reshape(replications, windows)


# %% [markdown]
# Poisson counts have the mean $m$ that the rate implies, and a variance equal to it. Neighbouring
# counts are uncorrelated, and a share $e^{-m}$ of the windows is empty. That gives four numbers,
# the *misfits*, which should all be zero.


# %%
def misfits(counts, m):
    excess = counts - m
    mean, variance = excess / m, (excess**2 - counts) / m
    neighbours, empty = excess[:, 1:] * excess[:, :-1] / m, (counts == 0) - math.exp(-m)
    by_run = [values.mean(axis=1) for values in (mean, variance, neighbours, empty)]
    return sq.Estimate.from_samples(np.transpose(by_run))


# %% [markdown]
# We follow both joins of Figure 1 for 300 units of time, with $\lambda = 1$. A few per cent of the
# tokens are ghosts, so the same runs without them make a near miss.

# %%
windows, logs, both, real = 300, {}, {}, {}
for size in sorted({2, streams}):
    run = watch(join_of([1] * size), 0, windows, runs, ghosts=True, departures=["join"])
    logs[size] = log = run.departures
    both[size] = misfits(tally(log, runs, windows), 1)
    real[size] = misfits(tally(log[~log["ghost"]], runs, windows), 1)

# %%
table = pd.DataFrame({"misfit": ["mean", "variance", "neighbours", "empty"]})
table["with ghosts"], table["without"] = list(both[2]), list(real[2])
report.table("extra-misfits", table, "How far the output of two inputs is from Poisson.")

# %%
for claim, size in (("2", 2), ("3", streams)):
    check = equivalent(0, both[size], MARGIN, control={"the flow without its ghosts": real[size]})
    text = f"With ghosts, the output of {size} equal inputs is Poisson."
    report.claim(f"lemma{claim}", text, check, f"Lemma {claim}")

# %% [markdown]
# **Lemma 4.** The ghosts die out: the chance of a pause at time $t$ tends to zero.
#
# A pause needs two inputs that have brought equally many tokens. Their difference is a random walk,
# which spreads out, and is at zero with chance $e^{-2t} I_0(2t) \approx 1/\sqrt{4\pi t}$, where
# $I_0$ is a Bessel function. The class `Synchronizer` knows the exact mean of $N_s(t)$, and ghosts
# make up whatever its rate falls short of 1.


# %%
def ghost_rates(size, edges):
    """The exact rate of ghosts between each two of these times."""
    return 1 - np.diff(sq.Synchronizer([1] * size).mean(edges), axis=0) / np.diff(edges, axis=0)


# %%
edges = np.array([0, 1, 3, 10, 30, 100, windows])
figure, ax = subplots()
for size, log in logs.items():
    ax.loglog(edges[1:], ghost_rates(size, edges), label=f"{size} inputs, exact")
    ghosts = np.add.reduceat(tally(log[log["ghost"]], runs, windows), edges[:-1], axis=1)
    rates = sq.Estimate.from_samples(ghosts / np.diff(edges))
    plot_estimates(ax, edges[1:], rates, label="_" * (size != streams) + "simulation")
ax.loglog(
    [10, windows], 0.2 / np.sqrt([10, windows]), ":", color="0.4", label=r"slope of $1/\sqrt{t}$"
)
ax.set(xlabel="end $t$ of a stretch of time", ylabel="ghosts per unit of time in the stretch")
ax.set_xticks(edges[1:], edges[1:])
ax.set_yticks([0.03, 0.1, 0.3, 1], [0.03, 0.1, 0.3, 1])
ax.minorticks_off()
ax.legend()
report.figure("extra-ghosts", figure, "The ghosts die out as one over the square root of time.")

# %% [markdown]
# The proof bounds the chance of a pause by that of a tie, times the number of pairs of inputs. We
# divide the exact rate by this bound, at times up to a million.

# %%
t = np.array([1e2, 1e4, 1e6])
bounds = {size: math.comb(size, 2) * special.i0e(2 * t) for size in logs}
shares = [ghost_rates(size, [t, 1.01 * t]) / bound for size, bound in bounds.items()]
text = "The chance of a pause stays within a bound that tends to zero."
report.claim("lemma4", text, at_most(1, np.abs(shares)), "Lemma 4")

# %% [markdown]
# ### Theorems 1 to 3: Poisson in law, but never the same path
#
# Real tokens and ghosts together are Poisson, and the ghosts die out. Hence:
#
# **Theorem 1** (two inputs) and **Theorem 2** ($M$ inputs). Seen from time $r$ on, through a window
# of any fixed length, the output tends *in law* to a Poisson flow of rate $\lambda$ as $r$ grows:
# the chance of any pattern in the window tends to what it would be for that flow.
#
# `Synchronizer` can sample $N_s$ at any time without simulating what came before, so we take $r$
# to be a hundred million. The near miss is $r = 0$.

# %%
for claim, size in (("1", 2), ("2", streams)):
    join = sq.Synchronizer([1] * size)
    paths = (join.sample(r + np.arange(windows + 1), runs, seed=report.rng) for r in (1e8, 0))
    settled, fresh = (misfits(np.diff(path), 1) for path in paths)
    check = equivalent(0, settled, MARGIN, control={"the output seen from time 0": fresh})
    text = f"Seen late, the output of {size} equal inputs is Poisson."
    report.claim(f"theorem{claim}", text, check, f"Theorem {claim}")

# %% [markdown]
# **Theorem 3.** Yet with equal rates there is no Poisson flow with which the output *coincides*
# from some time on, as it did in Lemma 1.
#
# If there were, the total $N_s(t)$ would in the end be $\epsilon$ standard deviations above
# $\lambda t$ with the chance $\Phi(\epsilon)$ that a standard normal variable exceeds $\epsilon$.
# (The paper's $\Phi$ is the upper tail, 1 less the usual one.) But all $M$ inputs have to be that
# high, so
#
# $$\lim_{t \to \infty} \mathbb P\left(N_s(t) \ge \lambda t + \epsilon\sqrt{\lambda t}\right)
#   \le \Phi(\epsilon)^M < \Phi(\epsilon). \tag{12}$$
#
# The first "$\le$" is in fact an equality, which we test at $\epsilon = 0.1$ and $t = 10^{10}$. For
# two inputs the chance should be 0.21, where a Poisson flow would give 0.46.

# %%
totals = [sq.Synchronizer([1] * size).sample(1e10, 200 * runs, seed=report.rng) for size in logs]
high = sq.Estimate.from_samples(np.hstack(totals) >= 1e10 + 0.1 * 1e5)
phi, sizes = stats.norm.sf(0.1), np.array(list(logs))
wrong = {"Φ 3% higher": ((1 + MISS) * phi) ** sizes, "a Poisson flow": phi}
check = equivalent(phi**sizes, high, 2 * MARGIN * phi**2, control=wrong)
report.claim(
    "theorem3", "The total output is high with chance Φ^M, not Poisson's Φ.", check, "(12)"
)

# %% [markdown]
# ### Section 2.4: finite buffers
#
# Let a token that finds its buffer full be lost. The contents are then a finite Markov chain, which
# the class `Assembly` solves exactly if we give it an infinitely fast server. For two buffers the
# paper says that they hold $i$ and $j$ tokens, one of which numbers is zero, with probability
#
# $$\pi(i, j) = c\,(\lambda_1/\lambda_2)^i\,(\lambda_2/\lambda_1)^j,$$
#
# where $c$ makes the total 1.

# %%
two = sq.Assembly([1, faster_rate], [3, 4], math.inf).solve()
product = np.prod([1 / faster_rate, faster_rate] ** two.unmatched, axis=1)
check = close(product / product.sum(), two.flow.law, 1e-10)
report.claim("finite-two", "Two finite buffers have a product-form law.", check, "Section 2.4")

# %% [markdown]
# For three buffers it says that simple examples have no product form, and gives none. Here is the
# simplest: equal rates, and room for one token each. You can check its law by hand.

# %%
three = sq.Assembly([1, 1, 1], 1, math.inf).solve()
law = dict(zip(map(tuple, three.unmatched.tolist()), three.flow.law, strict=True))
table = pd.DataFrame({"contents": map(str, law), "probability × 11": 11 * three.flow.law})
report.table("extra-counterexample", table, "The stationary law of three buffers of capacity 1.")

# %% [markdown]
# Any product form would have $\pi(1,1,0)\,\pi(0,0,0) = \pi(1,0,0)\,\pi(0,1,0)$. We take the ratio
# of the two sides, which would be 1 but for rounding.

# %%
ratio = law[1, 1, 0] * law[0, 0, 0] / (law[1, 0, 0] * law[0, 1, 0])
text = "Three finite buffers need not have a product-form law."
report.claim("finite-three", text, at_least(1.001, ratio), "Section 2.4")

# %% [markdown]
# With equal rates and finite buffers the pauses never die out. But the paper says that their share
# of the time tends to zero as the capacity $k$ grows. With inputs of rate 1, that share is 1 less
# the throughput.

# %%
capacities = 2 ** np.arange(7)
pauses = {
    f"{M} inputs": [1 - sq.Assembly([1] * M, k, math.inf).solve().throughput for k in capacities]
    for M in (2, 3)
}

# %%
figure, ax = subplots(subplot_kw={"xscale": "log", "yscale": "log"})
sq.plot(pauses | {"k": capacities}, x="k", y=list(pauses), ax=ax)
ax.set_xticks(capacities, capacities)
ax.minorticks_off()
ax.set(xlabel="capacity $k$ of each buffer", ylabel="share of the time in a pause")
report.figure("extra-finite", figure, "The exact share of the time in which a finite join pauses.")

# %% [markdown]
# The share falls like $1/k$. To see where it ends, we extend its last three values to $1/k = 0$
# along a parabola. We count that as zero if it is less than a tenth of the last value. If it is
# less than half, the tolerance shown as "roughly", the verdict is "approximate".


# %%
def vanishes(*series):
    """The check that each series of values, one for each capacity, tends to zero."""
    values = np.transpose(series)[-3:]
    end, last = np.polyfit(1 / capacities[-3:], values, 2)[-1].round(6), np.abs(values[-1])
    return close(0, end, last / 10, roughly=last / 2)


# %%
text = "The share of pauses vanishes as the buffers grow."
report.claim("finite-pauses", text, vanishes(*pauses.values()), "Section 2.4")

# %% [markdown]
# So, says the paper, large buffers bring the output as close to Poisson as we like. From here on we
# test limits with twenty long runs. By default each discards some 20,000 units of time, and then
# counts departures in 20,000 windows. A window is long enough for about one token, so that the
# test also suits a network whose rates are far from 1.

# %%
LONG_RUNS = 20
STEPS = 10 + int(10 * late)  # windows or snapshots in a long run, and its start in units of time


def pace(model):
    """A typical rate in the network, which sets its unit of time."""
    return np.mean([rate for rate in model.traffic().values() if rate] or [1])


# %%
def late_counts(model, rates, leaving=False):
    """For each node in `rates`, its counts and their expected mean. `leaving` keeps only exits."""
    width = 1 / max(min(rates.values()), pace(model) / 2)
    log = watch(model, STEPS * width, STEPS * width, LONG_RUNS, departures=rates).departures
    log = log[log["leaves"]] if leaving else log
    parts = {node: log[log["node"] == node] for node in rates}
    return [(tally(parts[node], LONG_RUNS, STEPS, width), rates[node] * width) for node in rates]


# %%
large, small = (misfits(*late_counts(join_of([1, 1], k), {"join": 1})[0]) for k in (200, 15))
check = equivalent(0, large, MARGIN, control={"capacity 15, which pauses 3% of the time": small})
text = "With large buffers (capacity 200) the output is close to Poisson."
report.claim("finite-limit", text, check, "converges weakly")

# %% [markdown]
# As a check on the exact shares, we simulate three buffers of capacity 1 with ghosts. These come at
# rate 1 during pauses, so their rate should equal the share.

# %%
found = watch(join_of([1, 1, 1], 1), late, 2 * STEPS, LONG_RUNS, ghosts=True).ghost_throughput
share = pauses["3 inputs"][0]
wrong = {"3% more": (1 + MISS) * share}
check = equivalent(share, found["join"], MARGIN, relative=True, control=wrong)
report.finding("finite-ghosts", "Simulated ghosts fill the exact share of pauses.", check)

# %% [markdown]
# ## Networks
#
# We go from the simplest network to the most general, which is not the order of the paper's
# numbers: Theorems 5, 6 and 4, with Figures 3, 4, 7 and 2.
#
# ### Theorem 5: a join and a server
#
# The simplest network is a join followed by one exponential server of rate $\mu$. The paper calls
# it the SM/M/1 queue: an M/M/1 queue whose Poisson (M) inputs are first synchronized (S). In our
# pictures a bar is a join, and a circle is a server with its queue. Rates are marked λ and μ, and a
# bare number on an arrow is the chance of taking it.


# %%
def picture(*models, ghosts=()):
    """A figure with these networks side by side, at one scale."""
    figure, (axes,) = subplots(1, len(models), squeeze=False)
    for i, (ax, model) in enumerate(zip(axes, models, strict=True)):
        model.draw(ax, ghosts=i in ghosts).set_anchor("S")
    widths, heights = np.ptp([(ax.get_xlim(), ax.get_ylim()) for ax in axes], axis=2).T
    axes[0].get_gridspec().set_width_ratios(widths)
    figure.set_size_inches(drawing.INCHES_PER_UNIT * np.array([widths.sum(), heights.max()]))
    return figure


# %%
tandem = join_of([1, 1], server=service_rate)
caption = "The SM/M/1 queue, and the same with ghost tokens."
report.figure("fig3", picture(tandem, tandem, ghosts=[1]), caption, schematic=True)

# %% [markdown]
# **Theorem 5.** If the *load* $\rho = \min(\lambda_1, \lambda_2)/\mu$ is below 1, the number $Q(t)$
# of tokens at the server becomes geometric, as in an M/M/1 queue,
#
# $$\lim_{t \to \infty} \mathbb P(Q(t) = n) = (1 - \rho)\,\rho^n,$$
#
# and the server's departures become Poisson.
#
# With ghosts the server *is* an M/M/1 queue. Let it serve them only when it has no real token. Then
# the real tokens never notice the ghosts, and as those die out the real queue is all that is left.
#
# We look at the queues at many late moments, and estimate the chance of at least $n$ tokens, which
# should be $\rho^n$.


# %%
def late_queues(model, steps=STEPS):
    """For each server, its queue in each long run (a row) at many late moments."""
    start = steps / pace(model)
    run = watch(model, start, 3 * start, LONG_RUNS, np.linspace(0, 3 * start, steps))
    return {server: run.states[server].copy() for server in model.servers}  # a copy reads faster


def chance(event):
    """The probability of an event, from whether it held in each run at each moment."""
    return sq.Estimate.from_samples(event.mean(axis=1))


# %% [markdown]
# Here is the test as a picture. All the estimates must lie in the band, and for a server that is
# 3% too fast some must lie outside it. The true queue tends to be a shade short, since the join
# has not quite stopped pausing.

# %%
levels, load = np.arange(1, 5), 1 / service_rate
queues, hasty = late_queues(tandem), late_queues(join_of([1, 1], server=(1 + MISS) * service_rate))

# %%
figure, ax = subplots()
ax.fill_between([0.7, 4.3], -MARGIN * load, MARGIN * load, color="0.88", label="the margin")
for found, label, marker in ((queues, "the SM/M/1 queue", "o"), (hasty, "its server 3% fast", "v")):
    gaps = [chance(found["server"] >= n) - load**n for n in levels]
    plot_estimates(ax, levels, gaps, label=label, marker=marker)
ax.axhline(0, color="0.4", linewidth=0.8)
ax.set(xlabel="$n$", xticks=levels, ylabel=r"simulated $P(Q \geq n)$ less $\rho^n$")
figure.legend(loc="outside upper center", ncols=3)
report.figure("extra-test", figure, "Theorem 5 and a near miss, with 95% intervals.")

# %% [markdown]
# The same test serves for any number of servers, and the misfits serve for any number of flows.


# %%
def are_geometric(queues, loads):
    found = [[chance(queues[server] >= n) for n in levels] for server in loads]
    rho = np.array([*loads.values()])[:, None]
    wrong = {"servers 3% fast": (rho / (1 + MISS)) ** levels}
    return equivalent(rho**levels, found, MARGIN * rho.repeat(len(levels)), control=wrong)


# %%
def are_poisson(flows):
    errors = {"a rate 3% off": [MISS, 0, 0, 0], "a variance 3% off": [0, -MISS, 0, 0]}
    wrong = {name: error * len(flows) for name, error in errors.items()}
    return equivalent(0, [misfits(*flow) for flow in flows], MARGIN, control=wrong)


# %%
check = are_geometric(queues, tandem.solve().utilization)
report.claim("theorem5-geometric", "The SM/M/1 queue becomes geometric.", check, "Theorem 5")
check = are_poisson(late_counts(tandem, {"server": 1}))
report.claim("theorem5-departures", "SM/M/1 departures become Poisson.", check, "Theorem 5")

# %% [markdown]
# ### Theorem 6: servers on both sides of a join


# %%
def interface(capacity=math.inf):
    return sq.Network(
        servers={"1": 1.6, "2": 2.5, "3": service_rate},
        joins={"join": {"A": capacity, "B": capacity}},
        arrivals={"1": 1, "2": 1},
        routes={"1": {"join.A": 1}, "2": {"join.B": 1}, "join": {"3": 1}},
    )


# %%
caption = "Two stages of servers, with the ghosts of the proof."
report.figure("fig4", picture(interface(), ghosts=[0]), caption, schematic=True)

# %% [markdown]
# **Theorem 6.** With the loads $\rho_1 = \lambda_1/\mu_1$, $\rho_2 = \lambda_2/\mu_2$ and
# $\rho_3 = \min(\lambda_1, \lambda_2)/\mu_3$ all below 1, the three queues take the product form
#
# $$\lim_{t \to \infty} \mathbb P(Q_1(t) = i,\ Q_2(t) = j,\ Q_3(t) = k)
#   = (1 - \rho_1)(1 - \rho_2)(1 - \rho_3)\,\rho_1^i\,\rho_2^j\,\rho_3^k, \tag{14}$$
#
# and the departures from every node become Poisson.
#
# It is surprising that queue 3 is independent of the queues that feed it. The reason is *Burke's
# theorem*: the present length of a settled M/M/1 queue is independent of its past departures. And
# those departures are all that the join and server 3 have ever seen of it.
#
# We compare (14) with the simulation in the 27 states that have at most two tokens in each queue.

# %%
states = np.array(list(itertools.product(range(3), repeat=3)))
queues, loads = late_queues(interface()), interface().solve().utilization
found = [chance((queues["1"] == i) & (queues["2"] == j) & (queues["3"] == k)) for i, j, k in states]

# %%
rho = np.array([*loads.values()])
predicted, missed = (np.prod((1 - r) * r**states, axis=1) for r in (rho, rho / (1 + MISS)))
margin = np.abs(missed - predicted).max() / 2
check = equivalent(predicted, found, margin, control={"servers 3% fast": missed})
report.claim("theorem6-product", "The queues of Figure 4 take the product form.", check, "(14)")

# %% [markdown]
# A product form says two things: each queue is geometric, and they are independent. Larger networks
# have too many states to list, so there we test the two apart. For independence we take every pair
# of servers, and correlate "is busy" and also "has a token waiting".


# %%
def are_uncorrelated(*groups):
    """The check that within each group every two series of observations are uncorrelated."""
    scores = ([(x - x.mean()) / (x.std() or 1) for x in group] for group in groups)
    products = [(x * y).mean(axis=1) for z in scores for x, y in itertools.combinations(z, 2)]
    found = sq.Estimate.from_samples(np.transpose(products))
    return equivalent(0, found, MARGIN, control={"a correlation of 0.03": MISS})


# %%
def judge_queues(name, where, queues, loads, theorem="Theorem 4"):
    check = are_geometric(queues, loads)
    report.claim(f"{name}-geometric", f"In {where}, each queue is geometric.", check, theorem)
    if len(loads) > 1:
        check = are_uncorrelated(*([queues[server] >= n for server in loads] for n in (1, 2)))
        text = f"In {where}, the queues are independent."
        report.claim(f"{name}-independent", text, check, theorem)


# %%
judge_queues("theorem6", "Figure 4", queues, loads, "Theorem 6")

# %% [markdown]
# That leaves the departures, of all three servers and of the join. Each flow should be Poisson on
# its own. They are not independent, since the same tokens pass from one node to the next.

# %%
check = are_poisson(late_counts(interface(), interface().traffic()))
text = "Every node of Figure 4 puts out a Poisson flow."
report.claim("theorem6-departures", text, check, "Theorem 6")

# %% [markdown]
# ### Theorem 4: any network in which no token meets a join twice
#
# **Theorem 4.** Let no route lead from a join back to itself, and let every server's load be below
# 1. Then the servers' queues become independent and geometric, and the flows that leave the network
# become independent Poisson flows.
#
# The loads follow from adding up the flows, with a join passing on the least of its input rates.
# The proof goes stage by stage, where *stage* $s$ holds the servers that lie downstream of $s$
# joins. Each stage is made of plain Jackson networks, and its inputs become Poisson. The paper
# writes this out for two stages, and leaves the rest to induction.
#
# Of Figure 7 the text gives the six subnetworks and their stages, a join whose output is split, and
# another that feeds $N_6$. The servers and the other routes are our completion.

# %%
staged = sq.Network(
    servers={"N1a": 2.5, "N1b": 2.5, "N2": 2.0, "N3": 1.6, "N4": 1.0, "N5": 1.2, "N6": 1.2},
    joins={"first": ["A", "B"], "second": ["C", "D", "E"]},
    arrivals={"N1a": 1.0, "N2": 1.0, "N3": 0.6},
    routes={
        "N1a": {"N1b": 1.0},
        "N1b": {"N1a": 0.2, "first.A": 0.8},
        "N2": {"first.B": 1.0},
        "N3": {"N3": 0.25, "second.E": 0.75},
        "first": {"N4": 0.5, "N5": 0.5},
        "N4": {"second.C": 1.0},
        "N5": {"second.D": 1.0},
        "second": {"N6": 1.0},
    },
)
limit = staged.solve()


# %%
def around(ax, servers, pad=0):
    """The corners of a box around these servers and their loops, from where their names stand."""
    x, y = np.transpose([text.get_position() for text in ax.texts if text.get_text() in servers])
    has_loop = set(staged.routes.get(servers[-1], ())) & set(servers)
    side, depth = (1.25, 2.05) if has_loop else (0.75, 1.35)
    left, right = x.min() - max(side, pad), x.max() + max(side, pad)
    return [left, right, right, left], [y.min() - depth] * 2 + [y.max() + 0.25] * 2


# %%
(ax,) = (figure := picture(staged)).axes
for stage, servers in limit.stages.items():
    left, right, *_ = around(ax, servers, 1 if stage else 1.9)[0]
    ax.axvspan(left, right, color="0.94", zorder=-2)
    ax.text((left + right) / 2, ax.get_ylim()[1] + 0.1, f"stage {stage}", ha="center")
for _, servers in itertools.groupby(staged.servers, key=lambda name: name[:2]):
    ax.fill(*around(ax, [*servers]), fill=False, color=drawing.COLORS[2], linestyle="--")
caption = "Six Jackson subnetworks (dashed) in three stages (grey), with the joins between them."
report.figure("fig7", figure, caption, schematic=True)

# %% [markdown]
# Only the servers settle. The joins' buffers grow for ever: in proportion to time where an input
# outruns another (E), and as its square root where inputs tie (A to D).

# %%
judge_queues("theorem4", "Figure 7", late_queues(staged), limit.utilization)

# %% [markdown]
# This network has one exit, so there is no second one for it to be independent of. But the proof
# also needs the two halves of the split flow to become independent. We take them as they leave
# $N_4$ and $N_5$, and correlate their counts in the same window.

# %%
*halves, last = late_counts(staged, {node: limit.throughput[node] for node in ("N4", "N5", "N6")})
text = "In Figure 7, the flows out of N4, N5 and the exit N6 are Poisson."
report.claim("theorem4-departures", text, are_poisson([*halves, last]), "Theorem 4")
check = are_uncorrelated([counts for counts, _ in halves])
text = "In Figure 7, the flows out of N4 and N5 are independent."
report.claim("theorem4-split", text, check, "Theorem 4")

# %% [markdown]
# ### Figure 2, or a network of your own
#
# Of Figure 2 the text tells only that server 5 gets the joined outputs of servers 1 and 2, and some
# of the output of server 4. The rest is our completion. It has two exits, and a join whose inputs
# differ in rate.

# %%
example = sq.Network(
    servers={"1": 2.0, "2": 2.5, "3": 2.0, "4": 2.2, "5": 3.0},
    joins={"join": ["A", "B"]},
    arrivals={"1": 1.0, "2": 1.2, "3": 0.8},
    routes={"1": {"join.A": 1}, "2": {"join.B": 1}, "join": {"5": 1}}
    | {"3": {"4": 1}, "4": {"3": 0.2, "5": 0.5}},
)
report.figure("fig2", picture(example), "A Jackson network with a join.", schematic=True)

# %% [markdown]
# The parameter `network` puts one of your own in its place for the rest of this section. It takes
# whatever `sq.Network` does, such as finite buffers, other laws of time, and *forks*, which copy a
# token to several places. For example:
#
# ```text
# {"servers": {"mill": 2, "fit": 1.5}, "joins": {"pair": {"left": 5, "right": 5}},
#  "arrivals": {"mill": 1, "pair.right": 1.2},
#  "routes": {"mill": {"pair.left": 1}, "pair": {"fit": 1}}}
# ```
#
# We solve it and simulate it, as far as each can be done. The code here only caters for odd
# networks, so you may skip to the table. There a buffer that grows for ever has no `mean_content`,
# and its `growth_rate` is the number of tokens that it gains in a unit of time.

# %%
chosen, where = (own_network, "your network") if own_network else (example, "Figure 2")
if own_network:
    report.figure("extra-network", picture(chosen), "Your network.", schematic=True)


# %%
def attempt(route, method, *args, **options):
    """The result under the name `route`, or nothing. Refusals and doubts are printed."""
    with warnings.catch_warnings(record=True, action="always") as doubts:
        try:
            result = method(*args, **options)
        except ValueError as refusal:
            print(f"No {route} result: {refusal}.")
            return {}
    for note in dict.fromkeys([*result.notes, *(str(doubt.message) for doubt in doubts)]):
        print(f"On the {route} result: {note}")
    return {route: result} if "throughput" in result else {}


# %%
results = attempt("exact", chosen.solve, tolerance=1e-4)
horizon = 3 * STEPS / pace(chosen)
results |= attempt("simulated", chosen.simulate, horizon, replications=LONG_RUNS, seed=report.rng)
if results:
    table = sq.compare(**results, measures=results.get("simulated"))
    report.table("extra-network-measures", table, f"The long-run measures of {where}.")

# %% [markdown]
# Where there are two columns, they should agree. Mean queues are noisier than probabilities, and
# respond more to a fault, so here the margin is 2%.

# %%
if len(results) == 2:
    pairs = table[table.index.str.match("throughput|utilization|mean_number")].to_numpy()
    exact, found = np.array([row for row in pairs if row[0] > 1e-9], dtype=object).T
    check = equivalent(exact, found, 0.02, relative=True, control={"4% more": 1.04 * exact})
    report.finding("network-routes", f"In {where}, the simulation agrees with the solution.", check)

# %% [markdown]
# If Theorem 4 covers the network, we test that too. An *exit* is the part of a node's output that
# is routed nowhere.


# %%
def exits(model):
    """The rate at which tokens leave the network from each node, where any do."""
    shares = {node: 1 - sum(model.routes.get(node, {}).values()) for node in model.traffic()}
    rates = {node: rate * shares[node] for node, rate in model.traffic().items()}
    return {node: rate for node, rate in rates.items() if rate > 1e-9 * pace(model)}


# %%
covered = not chosen.obstacle and "exact" in results and exits(chosen)
if not covered:
    print(f"Theorem 4 does not apply, as {chosen.obstacle or 'no flow settles and leaves'}.")
elif loads := {server: load for server, load in results["exact"].utilization.items() if load}:
    judge_queues("network", where, late_queues(chosen), loads)

# %%
if covered:
    flows = late_counts(chosen, exits(chosen), leaving=True)
    text = f"In {where}, each exit is Poisson."
    report.claim("network-departures", text, are_poisson(flows), "Theorem 4")
    if len(flows) > 1:
        check = are_uncorrelated([counts for counts, _ in flows])
        text = f"In {where}, the exits are independent."
        report.claim("network-exits", text, check, "Theorem 4")

# %% [markdown]
# ## Feedback into a join
#
# Why must no token meet a join twice? The paper's last section sends a share $p$ of a server's
# output back to one buffer of the join in front of it.


# %%
def loop(outside_rate, capacity=math.inf):
    return sq.Network(
        servers={"server": service_rate},
        joins={"join": {"new": capacity, "back": capacity}},
        arrivals={"join.new": 1, "join.back": outside_rate},
        routes={"join": {"server": 1}, "server": {"join.back": feedback}},
    )


# %%
caption = "Feedback is the only supply of one buffer, so the join stalls."
report.figure("fig5", picture(loop(0)), caption, schematic=True)

# %% [markdown]
# The paper says that this join must stall. Started empty, it never moves, so we give it 200 tokens
# in `back`. Each goes round until it leaves, $1/(1-p)$ times on average. We wait twice as long as
# that should take, and see in what share of the runs the join still fires. The near miss has a
# trickle from outside into `back`, just enough to bring a token in about 30 of the runs.

# %%
stock, trials, rounds = 200, runs // 3, 1 / (1 - feedback)
wait = 2 * stock * rounds
stalling, trickling = (
    watch(loop(rate), 0, 2 * wait, trials, initial={"join.back": stock}, departures=["join"])
    for rate in (0, 30 / trials / wait)
)
firings, leak = (tally(run.departures, trials, 2, wait) for run in (stalling, trickling))

# %% [markdown]
# Something that never happens in $n$ runs may still have a small chance. But one of $5/n$ would
# go unseen with probability $(1 - 5/n)^n < 1\%$, so that is the margin.

# %%
wrong = {f"a trickle of {30 / trials:.2g} tokens in that time": chance(leak[:, 1:] > 0)}
check = equivalent(0, chance(firings[:, 1:] > 0), 5 / trials, control=wrong)
report.claim("fig5-stalls", "The join of Figure 5 stalls.", check, "will eventually stall")
found = sq.Estimate.from_samples(firings.sum(axis=1) / stock)
check = equivalent(rounds, found, MARGIN, relative=True, control={"3% more": (1 + MISS) * rounds})
report.finding("fig5-rounds", "A token of Figure 5 makes 1/(1 − p) rounds on average.", check)

# %% [markdown]
# Figure 6 also feeds `back` from outside, at a rate that we call $\lambda_b$. The paper says that
# this prevents the stall. Each of these tokens can make $1/(1-p)$ rounds, and each round uses up a
# new token, so the join should fire at the rate $\min(1, \lambda_b/(1-p))$, and a share $1 - p$ of
# that flow should leave. We try three cases: either supply may be the slower, or they may tie.

# %%
supplies = {"tied": 1, "new slower": faster_rate, "back slower": 1 / faster_rate}
loops = {case: loop(supply * (1 - feedback)) for case, supply in supplies.items()}
caption = f"Every buffer is also fed from outside. The chance of feedback is p = {feedback:g}."
report.figure("fig6", picture(loops["tied"]), caption, schematic=True)

# %%
flows = [late_counts(model, exits(model), leaving=True)[0] for model in loops.values()]
found = [sq.Estimate.from_samples(counts.mean(axis=1) / mean) for counts, mean in flows]
check = equivalent(1, found, MARGIN, control={"a flow 3% thinner": 1 - MISS})
report.claim("fig6-runs", "Figure 6 runs on at its full rate.", check, "prevents stalling")

# %% [markdown]
# The authors leave open what this network tends to. We expect Theorem 5 to hold here too. Late in a
# run, one buffer is nearly always well stocked. If it is `back`, the join passes new tokens
# straight on, and we have an M/M/1 queue. If it is `new`, we have an M/M/1 queue with feedback,
# which is a Jackson network. In a tie the two take turns, and both have the same load.

# %%
queues = {case: late_queues(model)["server"] for case, model in loops.items()}
loop_loads = {case: min(1, supply) / service_rate for case, supply in supplies.items()}
rows = [
    [case, load, chance(queues[case] >= 1), load**2, chance(queues[case] >= 2)]
    for case, load in loop_loads.items()
]
table = pd.DataFrame(rows, columns=["supplies", "ρ", "P(Q ≥ 1)", "ρ²", "P(Q ≥ 2)"])
report.table("extra-open-case", table, "The simulated queue of Figure 6: evidence, not proof.")

# %%
check = are_geometric(queues, loop_loads)
report.finding("fig6-geometric", "Figure 6 has a geometric queue.", check)
report.finding("fig6-departures", "The flow out of Figure 6 is Poisson.", are_poisson(flows))

# %% [markdown]
# ## The dispute
#
# [Alexander, Premachandra and Kimura](alexander2009.ipynb) prove that for two inputs of rate 1 the
# total $N_s(t)$ has a variance of about $(1 - 1/\pi)\,t$. A Poisson count has variance $t$, so they
# conclude that Theorem 1 is wrong. But the two results are about different things. Look at the
# count in a window, $W = N_s(r + w) - N_s(r)$.
#
# - Theorem 1 fixes the length $w$ and lets the start $r$ grow.
# - Alexander et al. fix $r = 0$ and let $w$ grow.
#
# Think of two runners. At time $r$ one leads by about $\sqrt r$, and the output follows whoever is
# behind. In a window much shorter than $r$ the lead changes by only $\sqrt w$, so the same runner
# stays behind, and we see one plain Poisson flow. In a window much longer than $r$ they swap
# places. A lucky burst of the one behind is then cut short, because it puts the other behind. That
# clipping removes variance.
#
# So the variance of $W$, divided by $w$, should depend on the ratio $w/r$ alone. We plot it three
# ways: exact, simulated, and in a limit for large times that we derive below.

# %%
pair = sq.Synchronizer([1, 1])


def dispersion(start, length):
    return pair.window_var(start, length) / length


# %%
ratios = np.geomspace(1e-4, 1e4, 33)
exact, brownian = dispersion(window_start, ratios * window_start), pair.window_variance_rate(ratios)

# %%
marked, exact_marked = ratios[4:-4:4], exact[4:-4:4]
lengths = marked * window_start
paths = pair.sample(window_start + np.append(0, lengths), 200 * runs, seed=report.rng)
batches = (paths[:, 1:] - paths[:, :1]).reshape(50, -1, len(marked))
simulated = sq.Estimate.from_samples(batches.var(axis=1, ddof=1) / lengths)

# %%
figure, ax = subplots(size=(7, 4))
ax.semilogx(ratios, brownian, "-", color="0.8", linewidth=5, label="Brownian limit")
ax.semilogx(ratios, exact, label=f"exact, window opening at $r$ = {window_start:,g}")
plot_estimates(ax, marked, simulated)
ax.hlines([1, 1 - 1 / math.pi], 1e-4, 1e4, color="0.4", linestyle=":", linewidth=1)
ax.text(1e4, 1.007, "1: Poisson, as Prabhakar et al. prove", ha="right")
ax.text(1e-4, 1.007 - 1 / math.pi, r"$1 - 1/\pi$, as Alexander et al. prove")
ax.set(xlabel="length of the window / time at which it opens, $w / r$")
ax.set(ylabel="variance of the count / $w$", ylim=(min(0.66, exact.min()), 1.03))
ax.minorticks_off()
ax.legend(loc="center right", bbox_to_anchor=(1, 0.7))
report.figure("extra-dispute", figure, "Both papers are right, at opposite ends of one curve.")

# %% [markdown]
# *This derivation of the grey curve may be skipped.* Write $N_s = (N_1 + N_2 - |D|)/2$, again with
# $D = N_1 - N_2$. For large times the sum and the difference are independent *Brownian motions*,
# random walks with normal steps, each with variance $2t$. With $\mathbb V$ for a variance,
#
# $$\mathbb V W = \tfrac14\left(2w + \mathbb V|D_{r+w}| + \mathbb V|D_r|
#   - 2\,\mathrm{Cov}(|D_{r+w}|, |D_r|)\right).$$
#
# For centred normal variables with deviations $\sigma, \sigma'$ and correlation $\gamma$,
# $\mathrm{Cov}(|Z|, |Z'|)
# = \tfrac2\pi \sigma\sigma'(\sqrt{1 - \gamma^2} + \gamma \arcsin \gamma - 1)$.
# Here $\gamma = \sqrt{r/(r + w)}$. With $x = w/r$, the terms add up to
#
# $$\frac{\mathbb V W}{w} \to 1 - \frac1\pi
#   + \frac{2}{\pi x}\left(\sqrt{1 + x} - 1 - \sqrt x + \arctan\sqrt x\right).$$
#
# This curve is 1 at $x = 0$ and tends to $1 - 1/\pi$ as $x$ grows.

# %% [markdown]
# We check both ends where $r$ and $w$ differ by a factor of a million, and the curve between them
# at $r = 10^6$. Such limits are approached as one over a square root, so the tolerance is 0.001.

# %%
check = close(1, dispersion(1e8, 100), 1e-3)
report.claim("dispute-short", "A short, late window has the Poisson variance.", check, "Theorem 1")
check = close(1 - 1 / math.pi, dispersion(100, 1e8), 1e-3)
report.finding("dispute-long", "A long, early window has the variance of Alexander et al.", check)
check = close(pair.window_variance_rate(marked[:5]), dispersion(1e6, 1e6 * marked[:5]), 1e-3)
report.finding("dispute-curve", "The Brownian curve joins the two.", check)

# %%
wrong = {"3% more": (1 + MISS) * exact_marked}
check = equivalent(exact_marked, simulated, MARGIN, relative=True, control=wrong)
report.finding("dispute-simulated", "The simulated variances agree with the exact ones.", check)

# %% [markdown]
# A stable queue remembers only a short stretch of the past, so it lives at the left end of the
# curve, and is M/M/1. A planner who adds up a year's output since the start lives at the right end.
# Theorem 3 is the same fact in other words: the two ends differ, so the output cannot be one
# Poisson flow for good.
#
# ## Our experiment: how large must the buffers be?
#
# The theorems need buffers that grow for ever. In closing, the authors say that with room for $k$
# tokens in each buffer of a join, the servers' joint law should tend to the product form as $k$
# grows. They do not say how fast. With finite buffers the whole network is a Markov chain that has
# a steady state, so we can solve it and see, for Figure 4 and also for Figure 6.
#
# Figure 4 allows a short cut. Burke's theorem does not care what the join does with its tokens. So
# queues 1 and 2 should still be geometric and independent of queue 3, and queue 3 should be that of
# an SM/M/1 queue with the same buffers. We check this on the full chain, with capacity 1.

# %%
whole, part = interface(1).solve(tolerance=1e-4), join_of([1, 1], 1, service_rate).solve()


def exact_chance(q1, q2, q3):
    return whole.expect(lambda n: (n["1"] == q1) & (n["2"] == q2) & (n["3"] == q3))


# %%
joint = [exact_chance(*state) for state in states]
factors = np.prod((1 - rho[:2]) * rho[:2] ** states[:, :2], axis=1)
check = close(factors * part.marginals["server"][states[:, 2]], joint, 1e-4)
report.finding("buffers-factors", "Finite buffers change only the third factor of (14).", check)

# %% [markdown]
# So in both figures all of the error lies in the law of one queue. We measure it by the *total
# variation distance*, the most by which the product form misjudges the chance of any event. The
# worst event is that the queue has one of the lengths which the product form makes too rare.


# %%
def distance(model, load):
    """The distance of the server's exact law from the geometric one, and the worst event."""
    law = model.solve().marginals["server"]
    excess = law - (1 - load) * load ** np.arange(len(law))
    return excess[excess > 0].sum(), np.flatnonzero(excess > 0)


# %%
exact = {}
for k in capacities:
    for case, rate in (("tied", 1), ("first slower", faster_rate)):
        exact[4, case, k] = distance(join_of([1, rate], k, service_rate), 1 / service_rate)
    for case, supply in supplies.items():
        exact[6, case, k] = distance(loop(supply * (1 - feedback), k), loop_loads[case])
distances = pd.Series({key: value for key, (value, _) in exact.items()}).unstack()

# %% [markdown]
# For a second route we simulate the two whole networks with tied supplies, and see how much more
# often the worst event happens than the product form says.


# %%
def simulated_distance(model, server, worst):
    promised = stats.geom.pmf(worst + 1, 1 - 1 / service_rate).sum()
    return chance(np.isin(late_queues(model, STEPS // 2)[server], worst)) - promised


# %%
tried = [2, 16]
simulated = {
    4: [simulated_distance(interface(k), "3", exact[4, "tied", k][1]) for k in tried],
    6: [simulated_distance(loop(1 - feedback, k), "server", exact[6, "tied", k][1]) for k in tried],
}

# %%
figure, axes = subplots(1, 2, sharey=True)
for ax, number in zip(axes, simulated, strict=True):
    for case, values in distances.loc[number].iloc[::-1].iterrows():
        ax.loglog(values[values > 1e-6].round(7), marker=".", label=f"{case}, exact")
    plot_estimates(ax, tried, simulated[number], label="tied, simulated")
    ax.set(title=f"Figure {number}", xlabel="capacity $k$ of each buffer")
    ax.set_xticks(capacities, capacities)
    ax.minorticks_off()
    ax.legend(loc="lower left")
axes[0].set(ylabel="distance from the product form")
report.figure("extra-buffers", figure, "How fast finite buffers approach the product form.")

# %%
tied, most = distances.xs("tied", level=1), capacities[-1]
say(
    f"With tied supplies the distance falls like $1/k$. At $k$ = {most} it is "
    f"{most * tied.loc[4, most]:.2f}/$k$ in Figure 4 and {most * tied.loc[6, most]:.2f}/$k$ in "
    f"Figure 6. With one supply {faster_rate:g} times the other it falls geometrically. At $k$ = 8 "
    f"it is {distances.loc[(4, 'first slower'), 8]:.2g} in Figure 4, against {tied.loc[4, 8]:.2g} "
    "for a tie."
)

# %% [markdown]
# The cause is the pauses. In a tie, the difference between the two buffers wanders evenly over its
# $2k + 1$ values, so it is zero for about one part in $2k + 1$ of the time. With unequal supplies
# it drifts to one end, and each extra place makes a return to zero rarer by a fixed factor.

# %%
text = "With tied inputs, Figure 4 tends to the product form as its buffers grow."
report.claim("buffers-limit", text, vanishes(tied.loc[4]), "asymptotically product-form")
text = "With tied supplies, Figure 6 tends to a geometric queue as its buffers grow."
report.finding("buffers-cyclic", text, vanishes(tied.loc[6]))
check = close(-1, np.log2(tied[most] / tied[most // 2]), 0.05, roughly=0.25)
report.finding("buffers-rate", "In a tie, the distance falls as k to the power −1.0.", check)

# %%
predicted = tied[tried].to_numpy()
wrong = {"an error of 3% of the load": predicted + MISS / service_rate}
check = equivalent(predicted, [*simulated.values()], MARGIN / service_rate, control=wrong)
report.finding("buffers-simulated", "The simulated distances agree with the exact ones.", check)

# %% [markdown]
# ## Summary
#
# The product form survives a join. With a slowest input, the output in the end *is* that input.
# With tied inputs it only comes to look Poisson through a late window, as the pauses die out, and
# its total since the start never does. That is all there is to the dispute with Alexander et al.
# A server remembers little, so it sees a Poisson flow, and the servers of a whole network become
# independent M/M/1 queues.
#
# The price is that the joins' buffers grow without end. We found that finite ones do nearly as
# well: their error falls like $1/k$ in a tie, and geometrically otherwise. Feedback into a join
# stalls it if that is a buffer's only supply. If it is not, our runs and exact solutions point to
# the same limit as without feedback, though that is no proof.
#
# Here are all the verdicts, for the parameters of this run.

# %%
report.finish()

# %% [markdown]
# ## Things to try
#
# - Lower `late` to 20. Which verdicts become undecided for lack of data, and which fail because
#   the limit is not yet reached?
# - Set `faster_rate` to 1.05. Up to what capacity does a near tie behave like a tie?
# - Set `window_start` to 10. How far is the exact curve from the Brownian one now?
# - As `network`, give a join with small buffers and *two* servers in a row behind it. Burke's
#   theorem does not protect those. With `own_network.solve().expect`, find their covariance.
# - Describe a line that you know as `network`, and find the buffers that will overflow.
