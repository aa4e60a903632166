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
# # Alexander, Premachandra and Kimura (2009): two Poisson streams in step
#
# Parts of two kinds arrive at random. Each waits for a partner of the other kind, and the pairs
# queue for one server. **Is the flow of pairs Poisson, so that the server is a plain M/M/1 queue?**
#
# The paper says yes if one stream is slower, and no if the rates are equal: the number of pairs
# then has only 68% of a Poisson count's variance. We will find that
#
# - its formulas and theorems about the *number of pairs* all hold;
# - the *queue* gains less than it says: a calmer start, and nothing in the long run;
# - M/M/1 does fit equal rates a little worse in heavy traffic, but most of the reported gap is
#   the noise of a single run;
# - of the remedies that it proposes, a diffusion does harm, and a G/M/1 queue helps at best
#   slightly.
#
# > D. R. Alexander, I. M. Premachandra and T. Kimura. Transient and asymptotic analysis of
# > synchronization processes in assembly-like queues. *Proceedings of IMECS 2009*, Vol. II.
#
# Equations and figures have the paper's numbers, and outputs named `extra-` are ours. We worked
# from its text without its pictures, so the curves follow its captions.

# %% tags=["parameters"]
seed: int = 2009  # Seed of every simulation.
a: float = 1.0  # Rate of stream A in Figures 2 to 5 (above 0).
b_values: list[float] = [1.0, 2.0, 10.0]  # Rates of stream B in Figures 2 to 5 (above 0).
short_horizon: float = 5.0  # Last time in Figures 2 and 3 (above 0).
long_horizon: float = 200.0  # Last time in Figures 4 and 5 (above 0).
pairs: int = 780_000  # Pairs in each simulation run (at least 100).
service_rate: float = 1.0  # Rate of the server in the simulations (above 0.9).
replications: int = 8  # Runs at each point in moderate traffic (at least 5).
heavy_replications: int = 200  # Runs in heavy traffic; half get a Poisson twin (at least 20).
queue_load: float = 0.8  # Load at which the queue's variance is followed (above 0 and below 1).
most_streams: int = 8  # Largest number of equal streams (at least 2).

# %%
import math
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats

import syncqlib as sq
from syncqlib import drawing
from syncqlib.compendium import (
    Report,
    at_least,
    at_most,
    close,
    equivalent,
    not_rejected,
    plot_estimates,
    published,
    say,
    subplots,
)
from syncqlib.models.synchronizer import formulas

report = Report("alexander2009", globals())

# %% [markdown]
# ## The model
#
# Let $A_t$ and $B_t$ count the arrivals up to time $t$ of two independent Poisson streams, with
# rates $a$ and $b$. Matching takes no time, so the number of pairs made is
#
# $$S_t = \min(A_t, B_t). \tag{1}$$
#
# One server takes the pairs in order, for exponential times of rate $\mu$. All buffers are
# unlimited and start empty.

# %%
figure, ax = drawing.canvas(12, 4.2)
for y, stream in ((2.9, "A"), (1.2, "B")):
    drawing.arrow(ax, (0.2, y), (2.2, y), f"${stream}_t$, rate ${stream.lower()}$")
    drawing.buffer(ax, (2.9, y), f"{stream}-buffer")
    drawing.arrow(ax, (3.6, y), (4.4, y))
drawing.join(ax, (4.5, 2.05), 2.5, "synchronization")
drawing.arrow(ax, (4.6, 2.05), (7.9, 2.05), r"$S_t = \min(A_t, B_t)$")
drawing.buffer(ax, (8.6, 2.05), "pairs")
drawing.server(ax, (9.8, 2.05), r"$\mu$")
drawing.arrow(ax, (10.25, 2.05), (11.7, 2.05))
report.figure("fig1", figure, "Synchronization and service of pairs.", schematic=True)

# %% [markdown]
# Each statement that we test gets a computed verdict, in a quoted line: reproduced, corrected (it
# holds once mended), not supported, or undecided (the simulation is too short). "Published" is what
# the paper prints, "computed" is our value, and "against" is the number that it was compared with.
# Where many values are compared, all must pass, and the line shows the worst, or the first if all
# are far inside the tolerance. Statements that are not the paper's are marked "Ours".
#
# A simulated value has its 95% interval after ±. Its verdict says how small an error it *notices*:
# the margin that it must stay within or, for a bound, the distance that it must keep. It also names
# a *near miss*, a slightly wrong case that the same test *rejects*.
#
# ## The number of pairs
#
# There are $p$ pairs if B has brought exactly $p$ items and A at least as many, or if A has brought
# exactly $p$ and B more. That is Lemma 1:
#
# $$\mathbb P(S_t = p) = e^{-(a+b)t}\left\{\frac{(bt)^p}{p!}\sum_{m \ge p}\frac{(at)^m}{m!}
#   + \frac{(at)^p}{p!}\sum_{n > p}\frac{(bt)^n}{n!}\right\}. \tag{2}$$
#
# The module `formulas` evaluates the paper's equations as printed. The class `Synchronizer` finds
# the same quantities in its own way, so each checks the other. We compare them at three times.

# %%
nodes = {b: sq.Synchronizer([a, b]) for b in b_values}
t, p = np.array([0.5, 5, 50]) / min(a, *b_values), np.arange(150)[:, None]
check = close([formulas.pmf(p, a, b, t) for b in nodes], [nodes[b].pmf(p, t) for b in nodes], 1e-10)
report.claim("lemma1", "(2) is the law of the number of pairs.", check, "(2)")

# %% [markdown]
# Propositions 1 and 3 sum this law for the mean and the variance:
#
# $$\mathbb E S_t = bt\,\mathbb P(A_t \ge B_t + 1) + at\,\mathbb P(B_t \ge A_t + 2), \tag{3}$$
#
# $$\mathbb V S_t = (bt)^2\,\mathbb P(A_t \ge B_t + 2) + (at)^2\,\mathbb P(B_t \ge A_t + 3)
#   + \mathbb E S_t - (\mathbb E S_t)^2. \tag{5}$$

# %%
check = close([formulas.mean(a, b, t) for b in nodes], [nodes[b].mean(t) for b in nodes], 1e-8)
report.claim("proposition1", "(3) is the mean number of pairs.", check, "(3)")
check = close([formulas.var(a, b, t) for b in nodes], [nodes[b].var(t) for b in nodes], 1e-8)
report.claim("proposition3", "(5) is the variance of that number.", check, "(5)")

# %% [markdown]
# For equal rates, Propositions 2 and 4 write them with the modified Bessel functions $I_0$ and
# $I_1$, both taken at $2at$:
#
# $$\mathbb E S_t = at\left[1 - e^{-2at}(I_0 + I_1)\right], \tag{4}$$
#
# $$\mathbb V S_t = at - at\,e^{-2at} I_0 - (at)^2 e^{-4at}(I_0 + I_1)^2. \tag{6}$$

# %%
equal, unequal = sq.Synchronizer([a, a]), sq.Synchronizer([a, 2 * a])
check = close(formulas.symmetric_mean(a, t), equal.mean(t), 1e-8, relative=True)
report.claim("proposition2", "(4) is the count's mean for a = b.", check, "(4)")
check = close(formulas.symmetric_var(a, t), equal.var(t), 1e-8, relative=True)
report.claim("proposition4", "(6) is the count's variance for a = b.", check, "(6)")

# %% [markdown]
# A Poisson count has mean and variance both equal to its rate times $t$. So we divide each by $t$:
# for a Poisson flow the curves would be flat, and at the same height. The dotted line is a limit
# that we will come to.


# %%
def per_unit_time(moment, symbol, horizon):
    """A figure of one moment of the count, divided by time."""
    times = horizon * np.linspace(0, 1, 81)[1:] ** 2
    figure, ax = subplots()
    for b, node in nodes.items():
        ax.plot(times, getattr(node, moment)(times) / times, label=f"$b$ = {b:g}")
    if moment == "var" and a in nodes:
        ax.axhline(equal.variance_rate, color="0.4", linestyle=":", label=r"$a\,(1 - 1/\pi)$")
    ax.set(xlabel="time $t$", ylabel=rf"$\mathbb{{{symbol}}}[S_t]\,/\,t$", xlim=(0, horizon))
    ax.legend(loc="lower right")
    return figure


# %%
caption = f"of the number of pairs, per unit of time, for a = {a:g}."
report.figure("fig2", per_unit_time("mean", "E", short_horizon), f"The early mean {caption}")
report.figure("fig3", per_unit_time("var", "V", short_horizon), f"The early variance {caption}")

# %% [markdown]
# All the curves start from zero, since the first pair needs two arrivals. Now a longer view.

# %%
report.figure("fig4", per_unit_time("mean", "E", long_horizon), f"The later mean {caption}")
report.figure("fig5", per_unit_time("var", "V", long_horizon), f"The later variance {caption}")

# %% [markdown]
# With unequal rates both curves soon reach the slower rate. With equal rates the mean gets there
# slowly, and the variance never does.
#
# ## The limits
#
# A faster stream soon leads for good, and then each item of the slow one makes a pair at once.
# Theorem 1 says how soon. For any whole numbers $M$ and $N$, as $t \to \infty$,
#
# $$t^N\,\mathbb P(A_t \le B_t + M) \to 0 \quad\text{if } a > b, \tag{7}$$
#
# $$\mathbb P(A_t \le B_t + M) \to \tfrac12 \quad\text{if } a = b, \tag{9}$$
#
# and (8) is (7) with the streams swapped. We try $N = 10$ and $M$ from $-3$ to $3$, at a late time.
# `leads_by(m, a, b, t)` is the chance that a stream of rate `a` is at least `m` ahead of one of
# rate `b`.

# %%
M = np.arange(-3, 4)
check = close(0, 1000.0**10 * formulas.leads_by(-M, a, 2 * a, 1000 / a), 1e-9)
report.claim("theorem1-unequal", "(7), (8): the faster stream leads for good (at = 1000).", check)
check = close(0.5, formulas.leads_by(-M, a, a, 1e8 / a), 1e-3)
report.claim("theorem1-equal", "(9): equal streams each lead half the time (at = 1e8).", check)

# %% [markdown]
# The count equals $B_t$ whenever $A_t \ge B_t$. So the case $M = 0$ gives Corollary 1:
#
# $$\mathbb P(S_t = B_t) \to 1 \quad\text{if } a > b, \qquad
#   \mathbb P(S_t = B_t) \to \tfrac12 \quad\text{if } a = b. \tag{10, 12}$$
#
# Again (11) swaps the streams.

# %%
chances = [formulas.leads_by(0, 2 * a, a, 1000 / a), formulas.leads_by(0, a, a, 1e8 / a)]
check = close([1, 0.5], chances, 1e-3)
report.claim("corollary1", "(10)-(12): the count is the slower stream's, or either's.", check)

# %% [markdown]
# Theorem 2 is the main result:
#
# $$\frac{\mathbb E S_t}{t} \to \min(a, b), \qquad \frac{\mathbb V S_t}{t} \to \min(a, b)
#   \qquad\text{if } a \ne b, \tag{13}$$
#
# $$\frac{\mathbb E S_t}{t} \to a, \qquad \frac{\mathbb V S_t}{t} \to a\left(1 - \frac1\pi\right)
#   \qquad\text{if } a = b. \tag{14}$$
#
# We evaluate at $at = 10^{12}$, where about $1/\sqrt{at} = 10^{-6}$ of the way remains. (5) is of
# no use there in floating point, for it subtracts terms of size $10^{24}$.

# %%
end = 1e12 / a
check = close(a, [unequal.mean(end) / end, unequal.var(end) / end], 1e-5, relative=True)
report.claim("theorem2-unequal", "For a ≠ b, mean and variance grow at min(a, b).", check, "(13)")
check = close(a, equal.mean(end) / end, 1e-5, relative=True)
report.claim("theorem2-mean", "For a = b, the mean grows at rate a.", check, "(14)")
check = close(a * (1 - 1 / math.pi), equal.var(end) / end, 1e-5, relative=True)
report.claim("theorem2-variance", "For a = b, the variance grows at a(1 − 1/π).", check, "(14)")

# %% [markdown]
# The paper also says that with equal rates the mean rate falls short of $a$ by a multiple of
# $1/\sqrt t$. We measure the exponent between two late times.

# %%
earlier, later = (abs(a - equal.mean(time) / time) for time in (1e4 / a, 1e6 / a))
check = close(-0.5, math.log(later / earlier, 100), 1e-3)
report.claim("convergence", "The mean rate converges as the power −1/2 of time.", check, "1/√t")

# %% [markdown]
# ### Why $1 - 1/\pi$?
#
# For large $t$, each stream's count is about $at + \sqrt{at}\,Z$, with $Z$ standard normal. The
# lesser of two such $Z$ has variance $1 - 1/\pi$. The same argument serves for any number of equal
# streams, which the paper leaves to future work. We simulate 40 batches of 2,000 counts for each.

# %%
sizes, late = np.arange(1, most_streams + 1), 1000 / a
crowds = [sq.Synchronizer([a] * size) for size in sizes]
batches = [crowd.sample(late, 80_000, seed=report.rng).reshape(40, -1) for crowd in crowds]
sampled = [sq.Estimate.from_samples(counts.var(axis=1, ddof=1) / 1000) for counts in batches]
exact = [crowd.var(late) / 1000 for crowd in crowds]

# %%
figure, ax = subplots()
ax.plot(sizes, [crowd.variance_rate / a for crowd in crowds], label=r"limit as $t \to \infty$")
ax.plot(sizes, exact, label="exact at $at$ = 1000")
plot_estimates(ax, sizes, sampled)
ax.set(xlabel="number of equal streams", ylabel=r"$\mathbb{V}[S_t]\,/\,(at)$", ylim=(0, 1.05))
ax.set_xticks(sizes[:: 1 + most_streams // 12])
ax.legend()
report.figure("extra-streams", figure, "Each further stream makes the count steadier.")

# %%
miss = [sq.Synchronizer([1.03 * a, *crowd.rates[1:]]).var(late) / 1000 for crowd in crowds]
check = equivalent(exact, sampled, 0.03, relative=True, control={"one stream 3% fast": miss})
report.finding("streams", "For several streams, simulation gives the count's variance.", check)
many = crowds[:0:-1]
check = close([c.variance_rate for c in many], [c.var(end) / end for c in many], 1e-5 * a)
report.finding("streams-limit", "Its limit is the variance of the least of as many normals.", check)

# %% [markdown]
# ## Is the queue M/M/1?
#
# An M/M/1 queue has Poisson arrivals and one exponential server. With arrival rate
# $\lambda = \min(a, b)$ and load $\rho = \lambda/\mu$, a pair's mean times would be
#
# $$\text{time in system} = \frac{1}{\mu - \lambda}, \qquad
#   \text{time waiting} = \frac{\rho}{\mu - \lambda},$$
#
# and the mean numbers of pairs in the system and waiting would be $\lambda$ times these. The paper
# simulates the real queue from empty, and asks by what percentage the four measures differ. (The
# library calls a pair a *group*.)

# %%
MEASURES = ["mean_groups", "mean_sojourn", "mean_groups_waiting", "mean_wait"]
LABELS = ["in system", "time in system", "waiting", "time waiting"]
IN_SYSTEM, WAITING = 1, 3  # the places of the two times in those lists


def mm1(rates, speed=1.0):
    """The four measures by the M/M/1 formulas, with the server at some multiple of its speed."""
    result = sq.Assembly(rates, math.inf, speed * service_rate).approximate("mm1")
    return np.array([result[measure] for measure in MEASURES])


# %%
def simulated(rates, seed, length=pairs, runs=1):
    """The queue, simulated from empty."""
    queue = sq.Assembly(rates, math.inf, service_rate)
    with warnings.catch_warnings(action="ignore", category=sq.ShortRunWarning):  # on purpose
        return queue.simulate(length, replications=runs, warmup=0, seed=seed)


# %%
def deviations(rates, seeds):
    """The percentage by which each run (rows) exceeds M/M/1 in each measure (columns)."""
    results = [simulated(rates, seed) for seed in seeds]
    values = [[result[measure].value for measure in MEASURES] for result in results]
    return 100 * (values / mm1(rates) - 1)


def fresh_seeds(count):
    return report.rng.integers(2**62, size=count)


# %% [markdown]
# ### Moderate traffic
#
# Three experiments fix $a$ and take $b$ from 0.1 to 0.8. A fourth takes $a = b$ over that range.
# With the paper's $\mu = 1$, $b$ is also the load. It makes one run at each point, and we make
# several.

# %%
slow_rates = np.arange(1, 9) / 10
experiments = {f"a = {fast:g}": [(fast, b) for b in slow_rates] for fast in (0.9, 10, 1.5)}
experiments["a = b"] = [(b, b) for b in slow_rates]
runs = {  # each is indexed by point, run and measure
    name: np.array([deviations(rates, fresh_seeds(replications)) for rates in points])
    for name, points in experiments.items()
}

# %% [markdown]
# A difference that comes from noise averages out over the runs. A bias stays.

# %%
figure, axes = subplots(2, 2, size=(8.4, 5.6), sharex=True, sharey=True)
for ax, name in zip(axes.flat, runs, strict=True):
    values = runs[name][:, :, IN_SYSTEM]
    ax.plot(np.repeat(slow_rates, replications) - 0.015, values.ravel(), ".", label="one run")
    plot_estimates(ax, slow_rates + 0.015, sq.Estimate.from_samples(values.T), label="mean of runs")
    ax.set(title=name, xlabel="rate $b$", ylabel="time in system, % above M/M/1")
    ax.label_outer()
axes[0, 0].legend(loc="upper left")
report.figure("extra-replications", figure, "The four experiments, with 95% intervals.")

# %% [markdown]
# ### Heavy traffic
#
# Last comes $a = b = 0.9$. Runs scatter widely at such a load, so we make many. Half of them get a
# *twin* with the same seed and $a = 10$. The twin's flow of pairs is Poisson almost from the start,
# so whatever scatter it shows is pure noise.

# %%
HEAVY, POISSON = (0.9, 0.9), (10, 0.9)
seeds = fresh_seeds(heavy_replications)
heavy, twins = deviations(HEAVY, seeds), deviations(POISSON, seeds[: len(seeds) // 2])
experiments["a = b, heavy"], runs["a = b, heavy"] = [HEAVY], heavy[None, :replications]

# %% [markdown]
# Here is what the paper would have seen: the first run at each point. The differences take both
# signs, and grow with the load.

# %%
points = [(name, *rates) for name in experiments for rates in experiments[name]]
index = pd.MultiIndex.from_tuples(points, names=["experiment", "a", "b"])
first_runs = pd.DataFrame(np.vstack([values[:, 0] for values in runs.values()]), index, LABELS)
caption = f"One run of {pairs:,} pairs at each point: percent above M/M/1 in the four measures."
report.table("extra-experiments", first_runs, caption, formats=dict.fromkeys(LABELS, "+.2f"))

# %% [markdown]
# The paper prints only the lowest and highest percentage of each experiment, and does not say which
# way it subtracts. Such a range is itself random, so we also repeat each whole experiment, and give
# the mean and standard deviation of its worst difference.

# %%
as_published = (pairs, service_rate) == (780_000, 1)
paper = published("alexander2009-ranges").set_index("experiment")
ranges = paper.add_prefix("published ") if as_published else paper[[]].copy()
for name, values in runs.items():
    largest = np.abs(values).max(axis=(0, 2))
    ranges.loc[name, ["our low", "our high"]] = values[:, 0].min(), values[:, 0].max()
    ranges.loc[name, ["worst, mean", "worst, s.d."]] = largest.mean(), largest.std(ddof=1)
caption = f"Percent above M/M/1: the range in one run, and the worst over {replications} repeats."
report.table("extra-ranges", ranges, caption, formats=".2f")

# %% [markdown]
# ### Noise or bias?
#
# No one can repeat a random range digit for digit. (Three of the paper's are narrower than is usual
# in ours. One seed shared among the points would do that; it does not say.) What a range asserts is
# that M/M/1 is no further off than that. So we average each measure over an experiment's points and
# runs, and require that average, with its noise added, to lie within $\pm m$ percent. Here $m$ is
# the larger of the two printed ends.
#
# Would that notice a real error? As a near miss we take a server that is 1% faster than M/M/1
# assumes. The same test must reject it.


# %%
def if_faster(rates, share=0.01):
    """The percentage by which a faster server changes each measure."""
    return 100 * (mm1(rates, speed=1 + share) / mm1(rates) - 1)


def fits_mm1(percentages, margin, shift):
    """The check that runs (rows) are within a margin of M/M/1, and shifted ones are not."""
    found, miss = (sq.Estimate.from_samples(percentages + extra) for extra in (0, shift))
    return equivalent(0, found, margin, control={"a server 1% fast": miss})


# %%
for number, name in enumerate(list(runs)[:4] if as_published else [], 1):
    low, high = paper.loc[name]
    shift = np.mean([if_faster(rates) for rates in experiments[name]], axis=0)
    check = fits_mm1(runs[name].reshape(-1, 4), max(-low, high), shift)
    text = f"For {name}, M/M/1 is on average no further off than the printed range, in %."
    report.claim(f"range{number}", text, check, f"{low:.4f}% to +{high:.4f}%")

# %% [markdown]
# The paper's second conclusion calls all this fit "very good", so it accepts its largest difference
# in moderate traffic. We hold each value of $b$ to that margin, pooling the four experiments.

# %%
VERY_GOOD = paper["high"].iloc[:4].max()
by_rate = np.concatenate([runs[name] for name in list(runs)[:4]], axis=1).swapaxes(0, 1)
check = fits_mm1(by_rate, VERY_GOOD, np.array([if_faster((b, b)) for b in slow_rates]))
text = f"M/M/1 fits runs of {pairs:,} pairs at rates up to 0.8 (error in %)."
report.claim("conclusion2-moderate", text, check, "very good")

# %% [markdown]
# In heavy traffic the paper's one run was about 3% off. It concludes that M/M/1 fits this case less
# well than any other. Where does that run lie among ours?

# %%
ours, theirs = heavy[:, IN_SYSTEM], twins[:, IN_SYSTEM]
low, high = paper.loc["a = b, heavy"]
figure, ax = subplots()
edges = np.histogram_bin_edges(np.append(ours, theirs), bins=14)
for values, label, dash in ((ours, "a = b = 0.9", "-"), (theirs, "a = 10, b = 0.9", "--")):
    ax.stairs(np.histogram(values, edges)[0] / len(values), edges, label=label, lw=1.6, ls=dash)
for sign, label in ((1, "published run, either sign"), (-1, None)) if as_published else ():
    ax.axvspan(sign * low, sign * high, color="0.85", label=label, zorder=0)
ax.set(xlabel="time in system, % above M/M/1", ylabel="share of the runs")
figure.legend(loc="outside upper center", ncols=3)
report.figure("extra-heavy-traffic", figure, f"Runs of {pairs:,} pairs in heavy traffic.")

# %%
bias = sq.Estimate.from_samples(ours)
far, far_twins = (np.mean(abs(values) > low) for values in (ours, theirs))
say(
    f"With equal rates the mean difference is {bias}%, and one run has a standard deviation of "
    f"{ours.std(ddof=1):.1f}%. A run is off by more than {low:.2f}% in {far:.0%} of the "
    f"cases, and so are {far_twins:.0%} of the Poisson twins."
)

# %% [markdown]
# So we can ask whether the printed run could be one of ours, with the sign that suits it better.
# The $p$-value is the chance of a run so far out, and it passes if it is above the *level* of 0.01.
# The *control* is the same test with a faster server, which must fail.


# %%
def p_value(sample):
    """The chance of a run as far from the sample's mean as the printed one."""
    distance = abs((low + high) / 2 - abs(sample.mean())) / sample.std(ddof=1)
    return 2 * stats.norm.sf(distance)


if as_published:
    faster = {share: p_value(ours + if_faster(HEAVY, share)[IN_SYSTEM]) for share in (0.005, 0.01)}
    check = not_rejected(p_value(ours), controls=faster, level=0.01, error="a server fast")
    report.claim("range5", "A run at a = b = 0.9 can be 3% off.", check, f"{low}% to {high}%")

# %% [markdown]
# One run cannot carry the conclusion, but the twins can test it. They must fit M/M/1, and each run
# with equal rates must on average fall below its twin. The near miss is a case with no effect: one
# half of the twins against the other.

# %%
twinned = ours[: len(theirs)]
by_tie, by_luck, gap = map(sq.Estimate.from_samples, (twinned, theirs, theirs - twinned))
say(
    f"On the {len(theirs)} shared seeds, the time in system is {by_tie}% above M/M/1 for equal "
    f"rates, and {by_luck}% for the twins. The twins' share is the luck of those seeds, and the "
    f"difference cancels it: equal rates are lower by {gap} points."
)

# %%
check = fits_mm1(twins, VERY_GOOD, if_faster(POISSON))
report.finding("twins", "With a = 10 and b = 0.9, M/M/1 fits (error in %).", check)
no_gap = sq.Estimate.from_samples(np.diff(theirs)[::2])
check = at_least(0, gap, control={"twins against twins": no_gap})
text = "In heavy traffic M/M/1 fits equal rates worse: it overstates their time by more, in %."
report.claim("conclusion2-heavy", text, check, "less well approximated")

# %%
if as_published:
    miss = {"a server 0.3% fast": -bias - if_faster(HEAVY, 0.003)[IN_SYSTEM]}
    check = at_most(low, -bias, control=miss)
    report.finding("heavy-bias", "The bias at a = b = 0.9 is below the printed gap (%).", check)

# %% [markdown]
# The bias comes from the start. By (4), equal streams have made about $\sqrt{at/\pi}$ fewer pairs
# by time $t$ than a Poisson flow would. So the server's load is a little lower than M/M/1 assumes,
# and a queue in heavy traffic magnifies that.
#
# ## Is the queue a third less variable?
#
# The abstract and the third conclusion say that equal rates lower the variance *of the queue
# length* by 32%, early on and in the long run. But (14) proves that figure for another quantity,
# the cumulative count. We compute both variances exactly, for equal rates and for a second stream
# ten times as fast, and take the ratio.

# %%
times = np.geomspace(1, 1000 if queue_load <= 0.95 else 300, 31)
cases = [queue_load, queue_load], [queue_load, 10 * queue_load]
queues = [sq.Assembly(rates, math.inf, 1.0).transient(times) for rates in cases]
queue_ratio = queues[0].var_groups / queues[1].var_groups

# %% [markdown]
# The exact computation grows dear at later times. But the missing pairs thin out as $1/\sqrt t$, so
# once the queue has settled, its ratio should approach 1 in the same way. We continue the curve by
# that rule. A queue settles in a time of the order of $1/(1 - \rho)^2$.

# %%
settled = times[-1] * (1 - queue_load) ** 2 > 30
beyond = times[-1] * np.geomspace(1, 1000 if settled else 1, 31)
continued = 1 - (1 - queue_ratio[-1]) * np.sqrt(times[-1] / beyond)
all_times = np.union1d(times, beyond)
count_ratio = np.divide(*(sq.Synchronizer(rates).var(all_times) for rates in cases))

# %%
figure, ax = subplots()
ax.semilogx(all_times, count_ratio, label="cumulative number of pairs")
(curve,) = ax.semilogx(times, queue_ratio, label="number of pairs at the server")
ax.semilogx(beyond, continued, color=curve.get_color(), lw=0.8, ls="-", label="the same, continued")
ax.axhline(1 - 1 / math.pi, color="0.4", linestyle=":", label=r"$1 - 1/\pi$")
ax.set(xlabel="time, in mean service times", ylabel="variance, equal / unequal rates")
ax.set_ylim(0, 1.02)
ax.minorticks_off()
ax.legend(loc="lower right")
report.figure("extra-queue-variance", figure, f"Two variances, at a load of {queue_load:g}.")

# %% [markdown]
# The count's ratio rises to $1 - 1/\pi$. The queue is calmer at first, because fewer pairs have
# reached it. But a stable queue remembers only the recent past, and late in a run the recent flow
# is Poisson. So its cut keeps shrinking, and is already well short of the claim where our exact
# curve ends. The tolerances below are the paper's own rounding: it gives both 32% and a third.

# %%
check = close(0.68, equal.var(end) / unequal.var(end), 0.005)
report.claim("conclusion3-count", "Equal rates leave the count 68% of its variance.", check)
check = at_least(0.32, 1 - queue_ratio[times <= 10], 0.005)
text = "Equal rates cut the queue's variance by 32% or more early on (t ≤ 10)."
report.claim("conclusion3-early", text, check, "32%")
if settled:
    check = close(0.32, 1 - queue_ratio[-1], 1 / 3 - 0.32)
    text = f"Equal rates cut the queue's variance by 32% in the long run (t = {times[-1]:g})."
    report.claim("conclusion3-queue", text, check)

# %% [markdown]
# Two checks on that computation. With unequal rates the variance must settle at that of M/M/1,
# $\rho/(1 - \rho)^2$. And the exponent of our continuation must be $-1/2$, to its one digit.

# %%
if settled:
    check = close(queue_load / (1 - queue_load) ** 2, queues[1].var_groups[-1], 1e-3, relative=True)
    report.finding("queue-unequal", "For a ≠ b, the queue's variance settles at M/M/1's.", check)
    exponent = np.diff(np.log(1 - queue_ratio[-2:])) / np.diff(np.log(times[-2:]))
    check = close(-0.5, exponent, 0.05)
    report.finding("queue-equal", "For a = b, the cut fades as the power −1/2 of time.", check)

# %% [markdown]
# ## A contradiction?
#
# Prabhakar, Bambos and Mountford (2000) prove that the flow of pairs becomes Poisson even with
# equal rates. The paper's first conclusion is that (14) contradicts them. But their theorem is
# about a window of fixed length that opens late, and (14) is about one that opens at time zero and
# keeps growing. For a contradiction, the late window's variance too would have to be 68% of its
# mean. We compute it exactly, for a window of ten mean gaps that opens at $at = 10^8$.

# %%
dispersion = equal.window_var(1e8 / a, 10 / a) / 10  # a Poisson count would have variance 10
check = close(1 - 1 / math.pi, dispersion, 0.005)
text = "(14) contradicts Prabhakar et al. (variance / mean in a late window)."
report.claim("conclusion1", text, check, "contradicting a result")
check = close(1, dispersion, 0.005)
report.finding("late-window", "A late window's variance / mean is 1, as for Poisson.", check)

# %% [markdown]
# The [notebook on their paper](prabhakar2000.ipynb) draws the curve from one limit to the other.
#
# ## Our experiment: the paper's open questions
#
# ### Would a diffusion do better?
#
# The paper ends by proposing two other models for heavy traffic. One is a *diffusion*, which treats
# the queue as a Brownian motion, with arrivals that have mean $a$ and variance $a(1 - 1/\pi)$ per
# unit of time. A diffusion's wait is proportional to the sum of two variabilities, that of the
# arrivals and that of the service, each 1 for M/M/1. So the proposal multiplies the M/M/1 wait by
# $(1 - 1/\pi + 1)/2 \approx 0.84$. We set M/M/1 and the diffusion against our runs with $a = b$.

# %%
waits = pd.DataFrame({"a = b": [*slow_rates, 0.9]})
for label, method in {"M/M/1": "mm1", "diffusion": "diffusion"}.items():
    models = (sq.Assembly([b, b], math.inf, service_rate) for b in waits["a = b"])
    waits[label] = [model.approximate(method).mean_wait for model in models]
percents = zip(waits["M/M/1"], [*runs["a = b"][:, :, WAITING], heavy[:, WAITING]], strict=True)
waits["simulated"] = [sq.Estimate.from_samples(wait * (1 + x / 100)) for wait, x in percents]

# %%
errors = 100 * (waits[["M/M/1", "diffusion"]].div(waits["simulated"].map(float), axis=0) - 1)
errors = errors.add_suffix(" error %")
caption = "The mean time waiting with equal rates, by two approximations and by simulation."
report.table("extra-diffusion", waits.join(errors), caption, formats=dict.fromkeys(errors, "+.1f"))
check = close(1 - 1 / (2 * math.pi), waits["diffusion"] / waits["M/M/1"], 1e-9)
report.finding("diffusion-factor", "The library's diffusion wait is 0.84 of M/M/1's.", check)

# %% [markdown]
# ### Would a G/M/1 queue do better?
#
# The other proposal is G/M/1: the gaps between pairs are independent, but may have any law $G$.
# Its mean wait is $\sigma / (\mu(1 - \sigma))$, where $\sigma < 1$ solves
#
# $$\sigma = \mathbb E\, e^{-\mu(1 - \sigma)\,\text{gap}}.$$
#
# Which law? We try two. In both, a gap passes through one or two *phases*, each of exponential
# length. Such a law is given by the chances $\alpha$ of starting in each phase and a matrix $T$ of
# rates. Its diagonal is minus the rate of ending each phase, and its other entries are the rates of
# moving on. Then $\mathbb E\,e^{-s\,\text{gap}} = \alpha\,(sI - T)^{-1}(-T\mathbf 1)$.
#
# - **The true gaps.** If a pair leaves an item waiting, the next pair comes at rate $a$. If it
#   leaves both buffers empty, we first wait for either stream, at rate $2a$. The lead of one stream
#   is a random walk, so that happens to a share $2/\sqrt{\pi n}$ of the first $n$ pairs.
# - **The count's variance.** The gaps have mean $1/a$, and their *scv*, their variance over their
#   squared mean, is $1 - 1/\pi$. Independent gaps of that kind give the count the variance (14).


# %%
def true_gaps(n, rate=0.9):
    """The chance of starting in each phase, and the rates of moving on."""
    both_empty = 2 / math.sqrt(math.pi * n)
    return sq.PhaseType([both_empty, 1 - both_empty], [[-2 * rate, 2 * rate], [0, -rate]])


def steady_gaps(rate=0.9):
    """Two equal phases, or only the second, mixed so as to have the scv 1 - 1/pi."""
    return sq.law(1 / rate, 1 - 1 / math.pi).phase_type


# %%
def transform(gaps, s):
    """The mean of exp(-s * gap)."""
    moves = gaps.generator
    return gaps.initial @ np.linalg.solve(s * np.eye(len(moves)) - moves, -moves.sum(axis=1))


def gm1_wait(gaps, mu=service_rate):
    sigma = optimize.brentq(lambda x: transform(gaps, mu * (1 - x)) - x, 0, 1 - 1e-6)
    return sigma / (mu * (1 - sigma))


# %% [markdown]
# The library can also solve such a queue as a Markov chain, which checks the formula.

# %%
laws = [steady_gaps(), true_gaps(1000)]
chains = [sq.Network({"server": 1}, arrivals={"server": gaps}).solve() for gaps in laws]
check = close([gm1_wait(gaps, 1) for gaps in laws], [c.mean_response - 1 for c in chains], 1e-5)
report.finding("gm1-routes", "The G/M/1 formula and the Markov chain give one wait.", check)


# %% [markdown]
# The true gaps depend on the length of the run, so we add some shorter runs to our long ones.

# %%
lengths = [max(pairs // shorter, 10) for shorter in (300, 100, 30, 10)]
short = [simulated(HEAVY, report.rng, n, runs=100).mean_wait for n in lengths]
_, mm1_wait, diffusion_wait, long_wait = waits.iloc[-1]
steady_wait = gm1_wait(steady_gaps())

# %%
figure, ax = subplots()
n = np.geomspace(lengths[0], pairs, 30)
curves = {"M/M/1": mm1_wait, "G/M/1, true gaps": [gm1_wait(true_gaps(length)) for length in n]}
curves |= {"G/M/1, the count's variance": steady_wait, "diffusion": diffusion_wait}
sq.plot(curves | {"n": n}, x="n", y=list(curves), ax=ax, marker="")
plot_estimates(ax, [*lengths, pairs], [*short, long_wait])
ax.set(xlabel="pairs in the run", ylabel="mean time waiting", xscale="log")
ax.legend(loc="center right")
report.figure("extra-gm1", figure, "Four models of the wait at a = b = 0.9, from an empty start.")

# %% [markdown]
# One model beats another if the simulated wait lies on its side of their midpoint. We ask this of
# the long runs. In the shortest ones the rivals win, which shows that the test can fail.

# %%
miss = {"the shortest runs": short[0]}
check = at_least((mm1_wait + diffusion_wait) / 2, long_wait, control=miss)
report.finding("diffusion", "At a = b = 0.9, M/M/1 beats the diffusion.", check)
check = at_least((mm1_wait + steady_wait) / 2, long_wait, control=miss)
report.finding("gm1-variance", "M/M/1 beats G/M/1 with the count's variance.", check)

# %% [markdown]
# The true gaps differ too little from M/M/1 for one length of run to decide. So we measure each
# wait on a scale where M/M/1 is 0 and this model is 1, and average over the five lengths.

# %%
steps = [gm1_wait(true_gaps(n)) - mm1_wait for n in (*lengths, pairs)]
place = sum((wait - mm1_wait) / step for wait, step in zip([*short, long_wait], steps, strict=True))
twins_place = sq.Estimate.from_samples(mm1_wait * twins[:, WAITING] / 100 / steps[-1])
check = at_least(0.5, place / len(steps), control={"the Poisson twins": twins_place})
report.finding("gm1-gaps", "G/M/1 with the true gaps beats M/M/1.", check)

# %% [markdown]
# A score above 1 means that even this model overstates the wait. The queue starts empty, and no
# steady-state model knows that.
#
# The two models that borrow $1 - 1/\pi$ use the steadiness of the flow's whole history, which the
# queue does not feel. They come near only by accident, in runs too short for the queue to fill. The
# true gaps help, but only because they are slightly longer, and that gain fades in a long run.
#
# ### What if matching takes time?
#
# The paper also asks about a synchronization that takes a random time. We let a *matcher* work on
# one pair at a time, for a time with a given mean and scv, and follow the queue at the server
# behind it. Pairs come at rate 1, and the server's load is 0.5, so M/M/1 would hold one pair.
#
# One route simulates the two equal streams. The other supposes that pairs reach the matcher as a
# Poisson flow, as they should in the long run, and solves that Markov chain exactly.


# %%
def line(matcher, arrivals, speed=1):
    servers = {"matcher": matcher, "server": 2 * speed}
    return sq.Network(servers, arrivals=arrivals, routes={"matcher": {"server": 1}})


def from_poisson_pairs(time, speed=1):
    return line(time, {"matcher": 1}, speed).solve(1e-4).mean_number["server"]


# %%
def from_two_streams(time):
    model = line({"time": time, "inputs": ["A", "B"]}, {"matcher.A": 1, "matcher.B": 1})
    with warnings.catch_warnings(action="ignore", category=sq.ShortRunWarning):  # see the verdict
        return model.simulate(max(pairs / 20, 100), seed=report.rng).mean_number["server"]


# %%
means, scvs = [0.01, 0.2, 0.4, 0.55, 0.7], [0.25, 1, 4]
solved = {scv: [from_poisson_pairs(sq.law(mean, scv)) for mean in means] for scv in scvs}
tried = [(mean, scv) for mean in (0.4, 0.7) for scv in scvs]
found = [from_two_streams(sq.law(mean, scv)) for mean, scv in tried]

# %%
figure, ax = subplots()
for scv in scvs:
    ax.plot(means, solved[scv], label=f"scv {scv:g}, exact for Poisson pairs")
plot_estimates(ax, [mean for mean, _ in tried], found, label="two streams, simulated")
ax.set(xlabel="mean matching time, which is the matcher's load", ylabel="mean pairs at the server")
ax.legend()
report.figure("extra-matcher", figure, "The queue behind a matcher that takes time.")

# %% [markdown]
# We compare the routes on the average of the six points. The margin is half the effect of our near
# miss, a server that is 3% slow.

# %%
truth = np.mean([solved[scv][means.index(mean)] for mean, scv in tried])
slow = np.mean([from_poisson_pairs(sq.law(mean, scv), speed=0.97) for mean, scv in tried])
check = equivalent(truth, sum(found) / 6, (slow - truth) / 2, control={"a server 3% slow": slow})
report.finding("matcher", "Two equal streams act on the matcher as a Poisson flow does.", check)
check = close(1, solved[1], 1e-4)
report.finding("matcher-exponential", "An exponential matcher leaves the server M/M/1.", check)

# %%
steady, _, erratic = (100 * (solved[scv][-1] - 1) for scv in scvs)
say(
    "An exponential matcher delays the pairs but passes on a Poisson flow, so the server cannot "
    f"tell that it is there. At load {means[-1]:g}, a steady matcher shortens the server's queue "
    f"by {-steady:.0f}%, and an erratic one lengthens it by {erratic:.0f}%. Unlike the tie of the "
    "streams, these effects last."
)

# %% [markdown]
# ## Summary
#
# - Equal rates make the *count* of pairs steadier than Poisson, by the factor $1 - 1/\pi$, because
#   it is the lesser of two nearly normal counts. Every formula of the paper holds.
# - The *queue* sees only the recent flow, which becomes Poisson. So the cut in its variance fades,
#   and there is no contradiction with Prabhakar, Bambos and Mountford.
# - In heavy traffic, one run says little. Many runs show a small bias from the empty start.
# - A model that feeds $1 - 1/\pi$ to the queue does worse than M/M/1. G/M/1 with the true gaps does
#   slightly better.
# - A matcher that takes time changes the server's queue only if its times are not exponential.

# %%
report.finish()

# %% [markdown]
# ## Things to try
#
# - Set `b_values` to `[1.0, 1.01, 1.1]` and `long_horizon` to `1e5`. How long do nearly equal rates
#   behave as equal ones? Compare with $1/(b - a)^2$.
# - Lower `pairs` to 2,000. Which approximation wins now, and why is that no reason to use it? Which
#   verdicts become undecided?
# - Lower `queue_load` to 0.5, or raise it to 0.9. How long does the queue's variance stay a third
#   lower?
