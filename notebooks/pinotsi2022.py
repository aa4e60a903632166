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
# # Pinotsi (2022): gated and fork-join queues
#
# This thesis studies two ways in which customers wait for each other. In a *gated* queue a whole
# batch is served in parallel, and the next batch waits for its slowest member. In a *fork-join*
# queue a job splits into parts, and is done when its last part is. **Do such queues settle down,
# and how long are the waits when they do?**
#
# We follow the thesis chapter by chapter: stability (1), fork-join with regular arrivals (2), the
# stages of a gated queue (3) and ordered service times (4). Its appendix can be skipped on a first
# reading, and our own experiment comes last. For each model we evaluate the thesis's formulas,
# solve it exactly by another route, and simulate it. We will find that
#
# - the main theorems hold, and several formulas need a sign, a factor or an exponent mended;
# - with one lost sign restored, the thesis's series for light traffic reaches much further than it
#   reports;
# - evenly spaced arrivals can nearly halve a fork-join queue's response time, in the mean and in
#   the tail alike.
#
# > D. Pinotsi. *Synchronized and Gated Queueing Models*. Thesis, Athens University of Economics and
# > Business, 2022.
#
# Equations and figures carry the thesis's numbers, and those named *extra* are ours. We worked from
# a transcription without the pictures, so a figure's parameters are our choice unless we say
# otherwise. A dagger † marks a slip that the transcription alone could explain.

# %% tags=["parameters"]
seed: int = 2022  # Seed of every simulation.
completions: int = 50_000  # Stages or jobs in each of ten simulation runs (at least 1).
pareto_shape: float = 1.5  # Shape of the heavy-tailed service times of chapter 1 (at least 1.2).
stations: int = 60  # Stations in the test of rounding in chapter 2 (at least 1 and at most 200).
light_rates: list[float] = [1.0, 2.5]  # Arrival rate and service rate in Figure 3.1 (above 0).
density_loads: list[float] = [0.1, 0.3, 0.5, 0.85]  # Loads in Figure 3.2 (above 0 and below 1).
size_load: float = 0.85  # Load in Figure 3.5 (above 0 and below 1).
terms: int = 100  # Terms of the series in Figures 3.2, 3.3 and 3.5 (at least 2 and at most 300).
interval: float = 0.25  # Time between arrivals in the D/M/∞ queue, in service times (above 0).
ordered_rate: float = 0.5  # Arrival rate in chapter 4 (above 0).
increment_means: list[float] = [0.4, 0.5, 0.6]  # Two or more mean increments, chapter 4 (above 0).

# %%
import itertools
import math
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, sparse, special, stats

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
    visible_error,
)
from syncqlib.models.fork_join import recursion
from syncqlib.numerics import stationary

# %%
report = Report("pinotsi2022", globals())
if len(light_rates) != 2 or light_rates[0] >= light_rates[1]:
    raise ValueError("light_rates must be an arrival rate and a larger service rate")
if len(increment_means) < 2 or ordered_rate * sum(increment_means) >= 1:
    raise ValueError("increment_means needs two or more entries, with a sum below 1 / ordered_rate")


# %%
def draw_gated(ax, y):
    drawing.arrow(ax, (0.3, y), (2, y), "customers")
    drawing.buffer(ax, (2.7, y), "next batch")
    drawing.box(ax, (3.9, y), (1, 0.6), "gate")
    drawing.label(ax, (6.3, y - 0.45), "⋮")
    for height in (y + 1.3, y + 0.3, y - 1.2):
        drawing.arrow(ax, (4.4, y), (5.85, height))
        drawing.server(ax, (6.3, height))
        drawing.arrow(ax, (6.75, height), (7.9, height))
    drawing.join(ax, (8, y), 3.5, "all done: the gate opens")
    drawing.arrow(ax, (8.1, y), (9.6, y), "batch")


# %%
def draw_fork_join(ax, y):
    drawing.arrow(ax, (0.3, y), (2.7, y), "jobs")
    for height in (y + 0.65, y - 0.65):
        drawing.arrow(ax, (2.7, y), (4.4, height))
        drawing.buffer(ax, (5.1, height))
        drawing.server(ax, (6.3, height))
        drawing.arrow(ax, (6.75, height), (7.9, height))
    drawing.join(ax, (8, y), 2, "all done: the job leaves")
    drawing.arrow(ax, (8.1, y), (9.6, y), "job")


# %%
figure, ax = drawing.canvas(10.2, 7.7)
draw_gated(ax, 5.1)
draw_fork_join(ax, 1.3)
caption = "Above, a gated queue, with a server for every customer. Below, a fork-join queue."
report.figure("extra-systems", figure, caption, schematic=True)

# %% [markdown]
# ## Chapter 1: is the gated queue stable?
#
# Customers arrive as a Poisson stream of rate $\lambda$ and wait behind the gate. A *stage* admits
# all of them, and lasts until the slowest is done. If nobody is waiting by then, the next arrival
# starts a stage alone. A long stage collects many customers, whose slowest is slower still. Could
# that feed on itself? Theorem 2 says that it cannot, as long as the mean service time is finite.
#
# Let service times be whole numbers: $j$ with probability $g_j$, and more than $j$ with probability
# $\bar G_j$. A stage of length $i$ is then followed by one of length $j$ with probability
#
# $$P_{ij} = e^{-\lambda i \bar G_j} - e^{-\lambda i \bar G_{j-1}} + e^{-\lambda i} g_j. \tag{1.3}$$
#
# The first two terms say that the slowest of the new arrivals takes exactly $j$. The last one is
# for a stage in which nobody arrived.


# %%
def mean_length_by_1_3(rate, service):
    j = np.arange(1, 101)
    arrivals = rate * j[:, None]
    steps = np.exp(-arrivals * service.sf(j)) - np.exp(-arrivals * service.sf(j - 1))
    steps += np.exp(-arrivals) * service.pmf(j)
    return np.linalg.matrix_power(steps, 128)[0] @ j  # the 128th stage has forgotten the first


# %% [markdown]
# We test this against a simulation, for geometric service times of mean 2.5. A simulation can only
# show that two numbers are *within a margin* of each other, here 1%. To prove that the test has
# teeth, we also hand it a near miss, which it must reject.


# %%
def simulate(model, **options):
    return model.simulate(completions, seed=report.rng, **options)


run = simulate(sq.GatedQueue(0.8, stats.geom(1 / 2.5))).mean_stage_length
right, wrong = (mean_length_by_1_3(0.8, stats.geom(1 / mean)) for mean in (2.5, 2.5 * 1.03))
check = equivalent(right, run, 0.01, relative=True, control={"service 3% longer": wrong})
report.claim("lattice-chain", "The chain (1.3) gives the mean stage length.", check, "(1.3)")

# %% [markdown]
# That line is a *verdict*, computed from the numbers. It shows what the thesis printed, what we
# computed, the value that this was held against, and the size of error that the test would notice.
# Where many values are compared, it shows the one that agrees worst.
#
# The proof of Theorem 2 is a *drift* argument. After a long enough stage, the next is shorter on
# average, by a factor that stays below 1:
#
# $$\frac1i \sum_j P_{ij}\,j \le 1 - \frac1c, \quad \text{for some } c > 1. \tag{1.9}$$
#
# We take Pareto service times, which exceed $x \ge 1$ with probability $x^{-\text{shape}}$, and
# round them up. For a shape up to 2 their variance is infinite, a case that earlier work had left
# open.

# %%
heavy = sq.GatedQueue(1, stats.pareto(pareto_shape))
chain = heavy.lattice_bound(step=1)
lengths = np.geomspace(2, 1e7, 50)
next_mean = chain.transitions @ chain.lengths
longer = np.cumsum(chain.law[::-1])[::-1] - chain.law  # the law, summed over all longer stages
drift = np.interp(lengths, chain.lengths, next_mean) / lengths
tail = np.interp(lengths, chain.lengths, longer)

# %%
figure, (left, right) = subplots(1, 2)
left.loglog(lengths, drift, label="left side of (1.9)")
left.axhline(1, color="0.4", linestyle=":", label="no drift")
left.set(xlabel="length $i$ of this stage", ylabel="mean of the next stage / $i$")
right.loglog(lengths, tail, label="a stage, in the long run")
right.loglog(lengths, heavy.service.sf(lengths), label="one service time")
right.set(xlabel="time", ylabel="chance of lasting longer")
left.legend(loc="lower left")
right.legend()
report.figure("extra-drift", figure, f"The chain for Pareto service of shape {pareto_shape:g}.")

# %% [markdown]
# On the left, short stages tend to grow and long ones to shrink, so the chain hovers near the
# crossing. On the right, a stage inherits the heavy tail of one service time, but no heavier one.

# %%
text = "With a finite mean, the drift is below 1 for long stages (lengths of 1e5 to 1e7)."
report.claim("theorem2", text, at_most(1, drift[lengths >= 1e5]), "(1.9)")

# %% [markdown]
# We can say how fast it falls. With $\alpha$ the shape, the slowest of a Poisson number of
# customers with mean $i$ takes $\Gamma(1 - 1/\alpha)\,i^{1/\alpha}$ on average, which grows more
# slowly than $i$. Rounding up adds between 0 and 1.

# %%
state = np.flatnonzero(chain.lengths <= 1000)[-1]
slowest = special.gamma(1 - 1 / pareto_shape) * chain.lengths[state] ** (1 / pareto_shape)
check = close(slowest + 0.5, next_mean[state], 0.5)
report.finding("drift-rate", "The next stage's mean grows as the power 1/shape of this one.", check)

# %% [markdown]
# Proposition 5 extends this to any law. Round the service times up to a multiple of some step: that
# can only lengthen the stages, so it bounds the true ones. Finer steps close in on the exact value.

# %%
rounded = {f"lattice of {step}": heavy.lattice_bound(step) for step in (1, 0.5, 0.25, 0.1)}
exact = heavy.solve()
table = sq.compare(**rounded, exact=exact).T.rename_axis("service times")
report.table("extra-lattice-bound", table, "Upper bounds from rounding up.", formats=".2f")

# %%
stretches = [bound.mean_stage_length / exact.mean_stage_length for bound in rounded.values()]
text = "Rounding service times up lengthens the mean stage (least ratio)."
report.claim("proposition5", text, at_least(1, stretches), "Proposition 5")

# %% [markdown]
# So a finite mean is enough for a steady state. It is also necessary, since a stage lasts at least
# one service time. Does a simulation settle to that state? It cannot pin down a mean whose variance
# is infinite, and warns of that. So we check a share instead: of stages with two or more customers.

# %%
mild, busier = (sq.GatedQueue(rate, heavy.service) for rate in (0.2, 0.2 * 1.05))
with warnings.catch_warnings(action="ignore", category=sq.ShortRunWarning):
    results = mild.solve(), busier.solve(), simulate(mild)
right, wrong, run = (1 - result.stage_size_pmf(1) for result in results)
check = equivalent(right, run, 0.03, relative=True, control={"arrivals 5% faster": wrong})
text = "With heavy-tailed service, the share of larger stages settles to its steady state."
report.claim("corollary4", text, check, "Corollary 4")

# %% [markdown]
# ## Chapter 2: fork-join with regular arrivals
#
# A job arrives every $a$ time units, and sends one part to each of $m$ stations. Station $k$ serves
# its parts in order, each in an exponential time of rate $\mu_k$. Its *load*, the share of time
# that it is busy, is $\rho_k = 1/(a\mu_k)$. Taken alone it is the D/M/1 queue (deterministic
# arrivals, memoryless service, one server): an arrival finds $n$ parts there with probability
# $(1 - \sigma_k)\sigma_k^n$, where $\sigma_k$ is the root below 1 of
#
# $$\sigma = e^{-(1 - \sigma)/\rho_k}. \tag{2.2}$$


# %%
def sigma(load):
    return optimize.brentq(lambda x: x - math.exp((x - 1) / load), 0, load, xtol=1e-15)


# %% [markdown]
# What is the *joint* law of the stations? With Poisson arrivals that is a famously hard problem.
# But with regular arrivals the stations share nothing random, so they are independent at any fixed
# time after an arrival, and it only remains to average over that time. The result uses, for each
# set $A$ of stations, the chance that all of them are busy:
#
# $$C_A = \frac{1 - \prod_{k \in A} \sigma_k}{\sum_{k \in A} (1 - \sigma_k)/\rho_k}. \tag{2.6}$$

# %%
rates = np.array([1.5, 2.0, 3.0])  # of three stations, with a = 1
sigmas = np.array([sigma(1 / rate) for rate in rates])


def all_busy(*group):
    members = list(group)
    return (1 - sigmas[members].prod()) / (rates * (1 - sigmas))[members].sum() if group else 1


# %% [markdown]
# Theorem 7 gives the chance that the stations hold $n_1, \dots, n_m$ parts at a random moment. Let
# $B$ be the set of busy stations, those with $n_k > 0$. Inclusion and exclusion gives the chance
# that just these are busy, and each busy queue is geometric:
#
# $$P(n_1, \dots, n_m) = \sum_{A \supseteq B} (-1)^{|A| - |B|}\,C_A\;
#   \prod_{k \in B} (1 - \sigma_k)\,\sigma_k^{n_k - 1}. \tag{2.7}$$


# %%
def theorem_7(counts):
    busy, idle = np.flatnonzero(counts), np.flatnonzero(np.equal(counts, 0))
    extras = [more for size in range(len(idle) + 1) for more in itertools.combinations(idle, size)]
    signed = sum((-1) ** len(more) * all_busy(*busy, *more) for more in extras)
    return signed * math.prod((1 - sigmas[k]) * sigmas[k] ** (counts[k] - 1) for k in busy)


# %% [markdown]
# The library does not use this sum: it does the averaging numerically. We compare the two in 27
# states. Between two exact routes, the tolerance allows only for rounding.

# %%
states = list(itertools.product(range(3), repeat=3))
exact = sq.DeterministicForkJoin(1, rates).solve().pmf(states)
check = close([theorem_7(counts) for counts in states], exact, 1e-9)
report.claim("theorem7", "(2.7) gives the joint law of the stations.", check, "(2.7)")

# %% [markdown]
# Proposition 9 writes this out for two stations. Both are idle with probability
# $1 - \rho_1 - \rho_2 + C_{\{1,2\}}$, which we test by simulation.

# %%
two, slower = (sq.DeterministicForkJoin(1, speed * rates[:2]) for speed in (1, 0.97))
control = {"servers 3% slow": slower.solve().empty_probability}
run = simulate(two).empty_probability
check = equivalent(theorem_7([0, 0]), run, 0.03, relative=True, control=control)
report.claim("proposition9", "Two stations are idle as often as stated.", check, "Proposition 9")

# %% [markdown]
# A station's *workload* $W_k$ is the time that it needs to clear the parts it has. With
# $u_k = e^{-\mu_k (1 - \sigma_k) x_k}$, Proposition 10 says that
#
# $$P(W_1 \le x_1,\ W_2 \le x_2) = 1 - \rho_1 u_1 - \rho_2 u_2 + C_{\{1,2\}}\,u_1 u_2.$$
#
# For a second route, we sum over the states the chance that both stations clear in time.

# %%
x, states = np.array([1.0, 0.5]), np.indices((45, 30)).reshape(2, -1).T
u = np.exp(-rates[:2] * (1 - sigmas[:2]) * x)
summed = two.solve().pmf(states) @ stats.poisson.sf(states - 1, rates[:2] * x).prod(axis=1)
check = close(1 - (u / rates[:2]).sum() + all_busy(0, 1) * u.prod(), summed, 1e-9)
report.claim("proposition10", "The workloads have the stated joint law.", check, "Proposition 10")

# %% [markdown]
# For $m$ equal stations, Corollary 8 gives the chance that all are idle as
#
# $$1 + \sum_{r=1}^m (-1)^r \binom mr \frac{\rho\,(1 - \sigma^r)}{r\,(1 - \sigma)}. \tag{2.17}$$


# %%
def corollary_8(count, load=0.8):
    root = sigma(load)
    signed = ((-1) ** r * math.comb(count, r) * (1 - root**r) / r for r in range(1, count + 1))
    return 1 + load / (1 - root) * sum(signed)


solved = {m: sq.DeterministicForkJoin(1, [1 / 0.8] * m).solve() for m in (2, 5, 10, 30, stations)}
check = close(corollary_8(5), solved[5].empty_probability, 1e-9, relative=True)
report.claim("corollary8", "(2.17) gives the chance that five stations are idle.", check, "(2.17)")

# %% [markdown]
# The sum is right, but it is a poor way to compute: its terms grow as $2^m$ while the answer
# shrinks, so rounding soon swamps it. The table also gives the *response time*, from a job's
# arrival until its last part is done.

# %%
rows = []
for m, result in sorted(solved.items()):
    usable = math.isclose(corollary_8(m), result.empty_probability, rel_tol=0.01)
    rows.append([m, result.empty_probability, "yes" if usable else "no", result.mean_response])
columns = ["stations", "all idle", "(2.17) within 1% in floating point", "mean response"]
table = pd.DataFrame(rows, columns=columns)
report.table("extra-stations", table, "Equal stations at load 0.8, with a = 1.", formats=".6g")

# %% [markdown]
# ### How alike are two stations?
#
# For two equal stations, the thesis finds the correlation of the two queue lengths, and sets it
# beside the one that Flatto and Hahn found for Poisson arrivals:
#
# $$r_\text{regular} = \frac12\left(1 - \frac{\rho}{1 + \sigma - \rho}\right), \qquad
#   r_\text{Poisson} = \frac12 - \frac\rho8. \tag{2.20, 2.21}$$

# %%
FORK_JOINS = {
    "regular arrivals": lambda load: sq.DeterministicForkJoin(1, [1 / load] * 2),
    "Poisson arrivals": lambda load: sq.PoissonForkJoin(1, [1 / load] * 2),
}
loads, marked = np.linspace(0.01, 0.99, 50), np.array([0.1, 0.3, 0.5, 0.7, 0.85])
curves = {name: [make(x).solve().correlation for x in loads] for name, make in FORK_JOINS.items()}
runs = {name: [simulate(make(x)) for x in marked] for name, make in FORK_JOINS.items()}

# %%
figure, ax = subplots()
sq.plot(curves | {"load": loads}, x="load", y=list(curves), ax=ax, marker="")
plot_estimates(ax, [*marked, *marked], [run.correlation for name in runs for run in runs[name]])
ax.set(xlabel=r"load $\rho$", ylabel="correlation $r$", xlim=(0, 1), ylim=(-0.03, 0.52))
ax.legend(loc="lower left")
report.figure("fig2.1", figure, "The correlation between the queue lengths of two equal stations.")

# %% [markdown]
# With Poisson arrivals both stations feel the same bursts, at any load. With regular arrivals they
# share only the moment of arrival, which counts for little once the queues are long.

# %%
formula = [(1 - load / (1 + sigma(load) - load)) / 2 for load in loads]
check = close(formula, curves["regular arrivals"], 1e-9)
report.claim("eq2.20", "(2.20) is the correlation for regular arrivals.", check, "(2.20)")

# %%
check = at_most(1e-4, abs(FORK_JOINS["regular arrivals"](1 - 1e-4).solve().correlation))
text = "With regular arrivals the correlation fades: at load 0.9999 it is below 1 − ρ."
report.claim("heavy-traffic", text, check, "goes to zero")

# %% [markdown]
# For Poisson arrivals we need a route that knows nothing of the formula. So we solve the Markov
# chain of the two queue lengths, cut off where longer queues have a chance below $10^{-9}$.


# %%
def poisson_joint_law(load):
    """Entry (i, j) is the chance that the two stations hold i and j parts."""
    size = math.ceil(math.log(1e-9) / math.log(load)) + 2
    up, down, same = (sparse.eye_array(size, k=step) for step in (1, -1, 0))
    moves = load * sparse.kron(up, up) + sparse.kron(down, same) + sparse.kron(same, down)
    return stationary(moves - sparse.diags_array(moves.sum(axis=1)), "direct").reshape(size, size)


# %%
def correlation(law):
    centred = np.arange(len(law)) - np.arange(len(law)) @ law.sum(axis=1)
    return centred @ law @ centred / (centred**2 @ law.sum(axis=1))


by_chain = [correlation(poisson_joint_law(load)) for load in marked]
library = [FORK_JOINS["Poisson arrivals"](load).solve().correlation for load in marked]
check = close([1 / 2 - marked / 8, library], by_chain, 1e-6)
report.claim("eq2.21", "(2.21) is the correlation for Poisson arrivals.", check, "(2.21)")

# %% [markdown]
# The simulations are sharp enough for a verdict up to load 0.5. We judge the mean response time as
# well, since a correlation says little about the speed of the servers.

# %%
sharp = [run for name in runs for run in runs[name][:3]]
right = [make(load).solve() for make in FORK_JOINS.values() for load in marked[:3]]
wrong = [make(x + 0.05).solve().correlation for make in FORK_JOINS.values() for x in marked[:3]]
expected, found = ([result.correlation for result in route] for route in (right, sharp))
check = equivalent(expected, found, 0.02, control={"a load higher by 0.05": wrong})
report.finding("simulated-correlation", "Simulation confirms both correlations.", check)

# %%
wrong = [make(x / 0.97).solve().mean_response for make in FORK_JOINS.values() for x in marked[:3]]
expected, found = ([result.mean_response for result in route] for route in (right, sharp))
check = equivalent(expected, found, 0.03, relative=True, control={"servers 3% slow": wrong})
report.finding("simulated-response", "Simulation confirms both mean response times.", check)

# %% [markdown]
# ## Section 3.1: the length of a stage, and a lost sign
#
# Back to the gated queue. Service times now have a density $g(y)$, and exceed $y$ with probability
# $\bar G(y)$. After a stage of length $x$, the length of the next has the density
#
# $$f(y \mid x) = g(y)\left(\lambda x\,e^{-\lambda x \bar G(y)} + e^{-\lambda x}\right). \tag{3.1}$$
#
# The library's exact solver puts this on a fine grid. The thesis instead expands it in powers of
# $\lambda x$, with light traffic in mind. With $u = \lambda x$,
#
# $$u\,e^{-u \bar G} + e^{-u} = 1 + \sum_{k \ge 2} (-1)^k\,\frac{u^k}{k!}
#   \left(1 - k\,\bar G^{k-1}\right).$$
#
# Now average over $x$. The thesis writes $y_k$ for the long-run mean of $u^k/k!$. These are
# numbers, unrelated to the variable $y$. The density of the stage length is then
#
# $$f(y) = g(y)\Bigl[1 + \sum_{k \ge 2} \boxed{(-1)^k}\;y_k
#   \left(1 - k\,\bar G(y)^{k-1}\right)\Bigr]. \tag{3.6}$$
#
# **The thesis lacks the boxed factor**, from (3.3) to (3.13). In very light traffic only $k = 2$
# matters, so the loss hardly shows.

# %% [markdown]
# Taking moments of (3.6) gives a linear system for the $y_k$, which is (3.5). For exponential
# service of rate $\mu = 1$ and the *load* $\rho = \lambda/\mu$, that system and the mean length are
#
# $$\rho^{-i} y_i = 1 + \sum_{k \ge 2} \boxed{(-1)^k}\;y_k\,(1 - k^{-i}), \quad i \ge 2,
#   \tag{3.11}$$
#
# $$\text{mean length} = 1 + \sum_{k \ge 2} \boxed{(-1)^k}\;y_k\,(1 - 1/k). \tag{3.13}$$
#
# To solve the system, we cut it off after some number of terms.


# %%
def system_3_11(load, size, sign):
    """With sign +1 it is as printed, and with -1 it has the boxed factor."""
    k = np.arange(2.0, size + 2)
    return k, np.eye(size) - load ** k[:, None] * sign**k * (1 - k ** -k[:, None])


def series_mean(load, size, sign):
    k, matrix = system_3_11(load, size, sign)
    return 1 + sign**k * np.linalg.solve(matrix, load**k) @ (1 - 1 / k)


# %%
def gated(load):
    return sq.GatedQueue(load, stats.expon())


loads = np.array([0.1, 0.3, 0.5])
exact = [gated(load).solve().mean_stage_length for load in loads]
as_printed, mended = ([series_mean(load, 100, sign) for load in loads] for sign in (+1, -1))
text = "The series gives the mean stage length, at loads up to 0.5; it needs the factor (−1)^k."
report.claim("eq3.5", text, close(as_printed, exact, 1e-9, correction=mended), "(3.5), (3.13)")

# %% [markdown]
# "Corrected" means that the printed formula fails and the mended one passes. In such a line, the
# *computed* number is the true one, and it is set *against* what the printed formula gives. The
# library's `approximate` has both forms of the series for any service law, and we use it for the
# density.


# %%
def series(model, size, as_printed):
    with warnings.catch_warnings(action="ignore", category=sq.AccuracyWarning):  # shown on purpose
        return model.approximate(size, as_printed=as_printed)


y = np.linspace(0, 5, 21)
exact = gated(0.5).solve().stage_length_density(y)
as_printed, mended = (series(gated(0.5), 100, p).stage_length_density(y) for p in (True, False))
text = "The series gives the density, at load 0.5; it needs the factor (−1)^k."
report.claim("eq3.6", text, close(as_printed, exact, 1e-9, correction=mended), "(3.6)")

# %% [markdown]
# For exponential service, (3.6) reads
#
# $$f(y) = e^{-y}\Bigl[1 + \sum_{k \ge 2} (-1)^k\,y_k
#   \bigl(1 - k\,e^{-\boxed{(k-1)}\,y}\bigr)\Bigr]. \tag{3.12}$$
#
# As everywhere, the box holds our mend: the print has $k$ there †. We try both, with the sign
# restored.

# %%
k, matrix = system_3_11(0.5, 100, -1)
signed = (-1) ** k * np.linalg.solve(matrix, 0.5**k)
factors = (1 + (1 - k * np.exp(-np.outer(y, power))) @ signed for power in (k, k - 1))
as_printed, mended = (np.exp(-y) * factor for factor in factors)
text = "With the sign, (3.12) is the density for exponential service; it needs the exponent k − 1."
report.claim("eq3.12", text, close(as_printed, exact, 1e-9, correction=mended), "(3.12)")

# %% [markdown]
# Here is what the sign does to the thesis's figures.

# %%
FORMS = {"series with the sign": False, "series as printed": True}
EXACT = {"color": "0.8", "linestyle": "-", "linewidth": 4, "label": "exact"}


# %%
def draw_density(ax, model, size, longest):
    y, edges = np.linspace(0, longest, 101), np.linspace(0, longest, 17)
    ax.plot(y, exact := model.solve().stage_length_density(y), **EXACT)
    for label, as_printed in FORMS.items():
        ax.plot(y, series(model, size, as_printed).stage_length_density(y), label=label)
    histogram = simulate(model, bins=edges).stage_length_histogram
    plot_estimates(ax, (edges[1:] + edges[:-1]) / 2, histogram)
    ax.set(xlabel="stage length", ylabel="density", ylim=(-0.15 * exact.max(), 1.25 * exact.max()))


# %%
arrival_rate, service_rate = light_rates
model = sq.GatedQueue(arrival_rate, stats.expon(scale=1 / service_rate))
figure, ax = subplots()
draw_density(ax, model, 10, 5 / service_rate)
ax.legend()
caption = f"The stage length for λ = {arrival_rate:g} and μ = {service_rate:g}, with ten terms."
report.figure("fig3.1", figure, caption)

# %%
down = math.ceil(len(density_loads) / 2)
figure, axes = subplots(down, min(2, len(density_loads)), squeeze=False)
figure.get_layout_engine().set(hspace=0.08)
for ax, load in itertools.zip_longest(axes.flat, density_loads):
    if load is None:
        ax.remove()
    else:
        draw_density(ax, gated(load), terms, 5)
        ax.set_title(rf"$\rho$ = {load:g}")
axes[0, 0].legend()
report.figure("fig3.2", figure, f"The density of the stage length, for μ = 1 and {terms} terms.")

# %% [markdown]
# For the mean, the thesis compares its series with a simulation of $10^4$ stages. We repeat that,
# and add our longer runs. As printed, the system is singular at one load, so the mean has a *pole*
# there.

# %%
loads, marked = np.arange(1, 19) / 20, np.arange(1, 10) / 10
exact = {load: gated(load).solve() for load in loads}
short = [gated(load).simulate(10_000, replications=1, seed=report.rng) for load in loads]
runs = [simulate(gated(load)) for load in marked]
pole = optimize.brentq(lambda load: np.linalg.det(system_3_11(load, terms, +1)[1]), 0.1, 0.9)


# %%
def draw_series(ax):
    everywhere, before_pole = np.linspace(0.02, 0.9, 45), np.linspace(0.02, pole - 0.01, 45)
    for label, x, sign in zip(FORMS, (everywhere, before_pole), (-1, +1), strict=True):
        ax.plot(x, [series_mean(load, terms, sign) for load in x], label=label)
    ax.axvline(pole, color="0.4", linestyle="-", linewidth=1, label="pole of the printed series")


# %%
figure, ax = subplots()
ax.plot(loads, [result.mean_stage_length for result in exact.values()], **EXACT)
draw_series(ax)
ax.plot(loads, [run.mean_stage_length.value for run in short], ":", label="runs of $10^4$ stages")
plot_estimates(ax, marked, [run.mean_stage_length for run in runs])
ax.set(xlabel=r"load $\rho$", ylabel="mean stage length", ylim=(0.95, 1.6))
ax.legend(loc="upper left")
report.figure("fig3.3", figure, f"The mean length for {terms} terms. The pole is at {pole:.2f}.")

# %%
measures = ("mean_stage_length", "mean_stage_size")
slower = [sq.GatedQueue(load, stats.expon(scale=1.03)).solve() for load in marked]
results = [exact[load] for load in marked], slower, runs
right, wrong, found = ([r[name] for r in route for name in measures] for route in results)
check = equivalent(right, found, 0.015, relative=True, control={"service 3% longer": wrong})
report.finding("simulated-stages", "Simulation confirms a stage's mean length and size.", check)

# %% [markdown]
# The thesis reports that its series deteriorates as the load grows. Is that the sign, or the
# traffic? It depends on the number of terms, which the thesis does not give for these two figures.

# %%
cases = [(form, size) for form in FORMS for size in (10, 30, 100)]
errors = pd.DataFrame(index=pd.MultiIndex.from_tuples(cases, names=["form", "terms"]))
for load in (0.1, 0.3, 0.5, 0.7, 0.85):
    means = np.array([series_mean(load, size, +1 if FORMS[form] else -1) for form, size in cases])
    errors[f"ρ = {load}"] = 100 * abs(means / exact[load].mean_stage_length - 1)
report.table("extra-terms", errors, "The error of the mean stage length, in %.", formats=".2f")

# %% [markdown]
# A run of $10^4$ stages has a standard error of about 1%, so the thesis could see an error of 2%.

# %%
printed, mended = errors.loc["series as printed"], errors.loc["series with the sign"]
text = "The printed series deteriorates visibly from load 0.1 to 0.5 (least rise, in points)."
check = at_least(2, printed["ρ = 0.5"] - printed["ρ = 0.1"])
report.claim("deterioration", text, check, "deteriorates")

# %%
text = "With the sign and 100 terms, no error is visible up to load 0.85 (largest, in %)."
report.finding("deterioration-sign", text, at_most(2, mended.loc[100]))
text = "With the sign but only 10 terms, the error is visible at load 0.85 (in %)."
report.finding("deterioration-terms", text, at_least(2, mended.loc[10, "ρ = 0.85"]))

# %% [markdown]
# The deterioration is real. The lost sign explains it from load 0.3 on, while as few as ten terms
# would cause it only above 0.7. So both may have played a part. And even the mended series ends at
# $\rho = 1$, where the $y_k$ stop shrinking.
#
# ## Section 3.2: the size of a stage
#
# Now the times between arrivals are independent, with any law, and service is exponential. The gate
# differs a little: after a stage it stays shut until the next arrival, who joins the new stage.


# %%
def sample_path(arrivals):
    """For each stage: its customers, its start, and the end of each one's service."""
    first = last = 0
    while last < len(arrivals):
        ends = arrivals[last] + report.rng.exponential(size=last + 1 - first)
        yield np.arange(first, last + 1), arrivals[last], ends
        first, last = last + 1, np.searchsorted(arrivals, ends.max())


# %%
def draw_stage(ax, arrivals, customers, start, ends):
    ax.axvspan(start, ends.max(), color="0.9", zorder=0, label="stage")
    for customer, end in zip(customers, ends, strict=True):
        height = [customer + 1] * 2
        ax.plot([arrivals[customer], start], height, ":", color="0.3", label="waiting")
        ax.plot([start, end], height, "-", color=drawing.COLORS[0], linewidth=3, label="in service")
    ax.plot(arrivals[customers], customers + 1, "o", color=drawing.COLORS[1], label="arrival")


# %%
arrivals = np.cumsum(report.rng.exponential(0.8, 16))
figure, ax = subplots(size=(7, 3.8))
for stage in sample_path(arrivals):
    draw_stage(ax, arrivals, *stage)
ax.set(xlabel="time", ylabel="customer")
ax.locator_params(integer=True)
ax.grid(visible=False)
handles, labels = ax.get_legend_handles_labels()
figure.legend(handles[:4], labels[:4], loc="outside upper center", ncols=4)  # the first stage's
report.figure("fig3.4", figure, "A sample path. Every stage begins with an arrival.")

# %% [markdown]
# The *size* $X$ of a stage is its number of customers. Let $\hat G_k$ be the chance that $k$
# customers in service all outlast one gap between arrivals. For Poisson arrivals that is
# $\rho/(\rho + k)$. Expanding the chance that the slowest of a stage ends in a given gap, the
# thesis writes the law of $X$ as an alternating sum of geometric laws. The weights are the
# *binomial moments* $x_m = \mathbb E\binom Xm$, and taking those moments of the sum gives a linear
# system for them:
#
# $$P(X = i) = \sum_{k \ge 1} (-1)^{k-1} x_k\,(1 - \hat G_k)\,\hat G_k^{i-1}, \qquad
#   x_m = \sum_{k \ge 1} (-1)^{k-1} x_k\,\frac{\hat G_k^{m-1}}{(1 - \hat G_k)^m}. \tag{3.32, 3.26}$$
#
# Any multiple of a solution is a solution too. To fix the scale, the thesis combines the row
# $m = 1$ with $\sum_k (-1)^{k-1} x_k = 1$, which says that no stage is empty. That gives
#
# $$-1 = \boxed{-}\;x_1\,\frac{1 - 2\hat G_1}{1 - \hat G_1}
#   + \sum_{k \ge 2} (-1)^{k-1} x_k\,\frac{\hat G_k}{1 - \hat G_k}. \tag{3.35}$$
#
# The boxed minus is missing in print, here and in (3.36), which is the same system with
# $\hat G_k = \rho/(\rho + k)$. The other rows are right, so the printed system gives the right
# shape with the wrong scale: at load 0.85, one of its probabilities is 1.25.


# %%
def renewal(load):
    return sq.RenewalGatedQueue(stats.expon(scale=1 / load), 1)


sizes, model = np.arange(1, 13), renewal(size_load)
exact, run = model.solve(), simulate(model)

# %%
figure, ax = subplots()
ax.use_sticky_edges = False  # room for the markers at zero
ax.bar(sizes, exact.stage_size_pmf(sizes), color="0.85", label="exact")
for label, as_printed in FORMS.items():
    ax.plot(sizes, series(model, terms, as_printed).stage_size_pmf(sizes), marker=".", label=label)
plot_estimates(ax, sizes, run.stage_size_pmf(sizes))
ax.set(xlabel="customers in a stage", ylabel="probability", xticks=sizes)
ax.legend()
report.figure("fig3.5", figure, f"Poisson arrivals, ρ = {size_load:g} and {terms} terms.")

# %% [markdown]
# The thesis gives this figure's parameters, $\rho = 0.85$ and 100 terms, and we judge it there.
# Cutting the series off leaves an error of the order of $0.85^{100}$, or $10^{-7}$.

# %%
as_printed, mended = (series(renewal(0.85), 100, p).stage_size_pmf(sizes) for p in (True, False))
check = close(as_printed, renewal(0.85).solve().stage_size_pmf(sizes), 1e-6, correction=mended)
text = "The series gives the law of the stage size; x1 needs the other sign in the first row."
report.claim("eq3.35", text, check, "(3.32), (3.35)")

# %%
busier = {"arrivals 5% faster": renewal(1.05 * size_load).solve().mean_stage_size - 1}
right, found = exact.mean_stage_size - 1, run.mean_stage_size - 1  # all but the last had to wait
check = equivalent(right, found, 0.02, relative=True, control=busier)
report.finding("simulated-sizes", "Simulation confirms how many wait for a stage.", check)

# %% [markdown]
# Proposition 12 proves that this queue is stable, again by drift. The slowest of $i$ customers
# takes $H_i = 1 + \frac12 + \dots + \frac1i$ mean service times, so the next stage's mean size is
# at most
#
# $$\rho\,H_i + \text{a constant}. \tag{3.19}$$
#
# The next line of the proof, (3.20), has $H_i/\rho$ instead, and so do those after it. The proof
# needs only that $H_i$ grows slowly, so it stands. To settle which factor is right, we get that
# mean from the row $m = 1$ of (3.26), with $x_k = \binom ik$. For Poisson arrivals the constant is
# 1.

# %%
load, k = 4, np.arange(1, 11)  # after a stage of size 10
next_size = special.comb(10, k) * (-1.0) ** (k - 1) @ (1 / (1 - load / (load + k)))
check = close(1 / load, (next_size - 1) / (1 / k).sum(), 1e-9, correction=load)
report.claim("eq3.20", "The factor is printed as 1/ρ, and should be ρ (here 4).", check, "(3.20)")

# %% [markdown]
# Both series stop at $\rho = 1$, but the queues do not: they have a server for everyone. The exact
# solvers go on, and show that a hundredfold load makes a stage only five or six times as long. (One
# 95% interval in twenty misses the exact value.)


# %%
def stage_lengths(load):
    row = {"load": load}
    for name, model in (("gate open when idle", gated(load)), ("gate waits", renewal(load))):
        run = model.simulate(max(200, int(completions / (1 + 5 * load))), seed=report.rng)
        row[name], row[f"{name}, simulated"] = (r.mean_stage_length for r in (model.solve(), run))
    return row


table = pd.DataFrame([stage_lengths(load) for load in (0.85, 2, 10, 100)])
report.table("extra-heavy-load", table, "Mean lengths for the gates of 3.1 and 3.2.", formats=".5g")

# %% [markdown]
# ## Section 3.3: no gate, and regular arrivals
#
# In the D/M/∞ queue a customer arrives every $a$ time units, and is served at once, for an
# exponential time. A customer stays through one such interval with probability $q = e^{-\mu a}$,
# and leaves with probability $p = 1 - q$. How many does an arrival find, and how many leave between
# two arrivals?

# %%
model = sq.DeterministicInfiniteServer(interval, 1)
exact, run = model.solve(), simulate(model)
likely = exact.mean_number + np.linspace(-1, 1, 30) * (4 * math.sqrt(exact.var_number) + 2)
panels = {"pmf": np.unique(likely.clip(0).astype(int)), "departures_pmf": np.arange(7)}

# %%
figure, (left, right) = subplots(1, 2)
for ax, (law, counts) in zip((left, right), panels.items(), strict=True):
    ax.bar(counts, getattr(exact, law)(counts), color="0.85", label="exact")
    plot_estimates(ax, counts, getattr(run, law)(counts))
    ax.use_sticky_edges = False
left.set(xlabel="customers that an arrival finds", ylabel="probability")
right.set(xlabel="departures between two arrivals")
right.legend()
report.figure("extra-infinite-server", figure, f"D/M/∞ with q = {math.exp(-interval):.3f}.")

# %%
slower = {"service 3% slow": sq.DeterministicInfiniteServer(interval, 0.97).solve().mean_number}
check = equivalent(exact.mean_number, run.mean_number, 0.015, relative=True, control=slower)
report.finding("simulated-infinite-server", "Simulation confirms the mean number in D/M/∞.", check)

# %% [markdown]
# Let $\pi_k$ be the chance of finding $k$. For that, $k$ customers must have stayed and some number
# $n$ left, so
#
# $$\pi_k = \sum_{n \ge 0} \pi_{k-1+n} \binom{k+n}{n}\,\boxed{p^n q^k}. \tag{3.37}$$
#
# In print $p$ and $q$ have changed places, though not in the matrix above that equation, nor in
# what follows. We test this section's formulas at $q = 0.8$.

# %%
q, n = 0.8, np.arange(60)
law = sq.DeterministicInfiniteServer(-math.log(q), 1).solve().pmf(n)
as_printed, mended = (law @ stats.binom.pmf(n, n[:, None] + 1, stay) for stay in (1 - q, q))
check = close(as_printed, law, 1e-9, correction=mended)
report.claim("eq3.37", "The law solves (3.37); p and q must change places.", check, "(3.37)")

# %% [markdown]
# The thesis's new result is a series for the generating function of that law,
#
# $$\sum_k \pi_k z^k = \sum_{n \ge 0}
#   \frac{q^{n(n+1)/2}}{(1 - q)(1 - q^2) \cdots (1 - q^n)}\,(z - 1)^n. \tag{3.41}$$


# %%
def q_series(numerators, z):
    return numerators / np.cumprod([1, *(1 - q ** n[1:])]) @ (z - 1) ** n


check = close(q_series(q ** (n * (n + 1) / 2), 0.5), law @ 0.5**n, 1e-9)
report.claim("eq3.41", "(3.41) is the generating function, at z = 0.5.", check, "(3.41)")

# %% [markdown]
# The number of departures between two arrivals has the generating function
#
# $$\sum_{n \ge 0} \frac{p^n\,q^{n\boxed{(n-1)}/2}}{(1 - q)(1 - q^2) \cdots (1 - q^n)}\,(z - 1)^n.
#   \tag{3.42}$$
#
# The print has $n + 1$ in the box †, and then only $q$ customers would leave for each one who
# comes. For a second route, each customer present, the new one included, leaves with probability
# $p$.

# %%
as_printed, mended = (q_series((1 - q) ** n * q ** (n * m / 2), 0.5) for m in (n + 1, n - 1))
check = close(as_printed, law @ (q + (1 - q) * 0.5) ** (n + 1), 1e-9, correction=mended)
text = "(3.42) is the series for the departures; it needs the exponent n(n − 1)/2."
report.claim("eq3.42", text, check, "(3.42)")

# %% [markdown]
# ## Chapter 4: fork-join with ordered service times
#
# Jobs fork again, and arrive as a Poisson stream of rate $\lambda$. Now a job's first part is
# always its longest, its second the next, and so on. Then an idle station implies that all later
# ones are idle, and that is enough to find the joint law of the workloads $W_j$. The answer is a
# Laplace transform, $\phi(s) = \mathbb E\,e^{-\sum_j s_j W_j}$, in terms of the like transform
# $\beta(s)$ of one job's service times. A transform holds the whole law: its derivatives at zero
# give the means and correlations.
#
# We build such times from independent exponential *increments*: station $j$ gets the sum of the
# increments from the $j$-th on. Increments of 0.4, 0.5 and 0.6 make a job with parts of 1.5, 1.1
# and 0.6.


# %%
def beta(s):
    """Stations past the end of s count as s_j = 0."""
    padded = np.pad(s, (0, len(increment_means) - len(s)))
    return 1 / np.prod(1 + np.cumsum(padded) * increment_means)


def ordered(stretch=1.0):
    increments = [stats.expon(scale=stretch * mean) for mean in increment_means]
    return sq.OrderedForkJoin(ordered_rate, increments)


# %% [markdown]
# For two stations, with $\rho_j$ the load of station $j$,
#
# $$\phi(s_1, s_2) = \frac{s_1 (1 - \rho_1)}{s_1 - \lambda(1 - b)}
#   \left(1 - \lambda\,\frac{\beta(s_1, s_2) - b}{s_1 + s_2 - \lambda(1 - \beta(s_1, s_2))}\right).
#   \tag{4.15}$$
#
# While station 2 is busy, so is station 1, and it falls further behind with each job. The number
# $b$ is the transform, at $s_1$, of how far it falls behind in one such busy spell. It solves
# $b = \beta\bigl(s_1,\ \lambda(1 - b) - s_1\bigr)$, which is (4.16).


# %%
def two_stations(s1, s2, rate=ordered_rate):
    b = optimize.brentq(lambda b: b - beta([s1, rate * (1 - b) - s1]), 0, 1, xtol=1e-15)
    first = s1 * (1 - rate * sum(increment_means)) / (s1 - rate * (1 - b))
    return first * (1 - rate * (beta([s1, s2]) - b) / (s1 + s2 - rate * (1 - beta([s1, s2]))))


# %% [markdown]
# The library finds $\phi$ as a product with one factor for each station. We compare at two points
# $s$: one that involves two stations, and one that involves three.

# %%
s = [0.3, 0.2, 0.5][: len(increment_means)]
points = np.array([np.pad(head, (0, len(increment_means) - len(head))) for head in (s[:2], s)])
exact = ordered().solve()
transforms = exact.workload_transform(points)
check = close(two_stations(*s[:2]), transforms[0], 1e-9)
report.claim("eq4.15", "(4.15) is the transform for two stations.", check, "(4.15)")

# %% [markdown]
# For more stations, Theorem 17 is a recursion:
#
# $$\phi(s) = \frac{(1 - \rho_1)\,s_1 + \sum_{j \ge 2} (1 - \rho_j)\;\boxed{s_j}\;
#   \phi_j(s_1, \dots, s_{j-1})}{\sum_j s_j - \lambda\,(1 - \beta(s))}. \tag{4.13}$$
#
# Each $\phi_j$ is the transform of the earlier stations' workloads while station $j$ is idle. It
# obeys the same formula, with $\beta$ replaced by the root $b$ of
#
# $$b = \beta\Bigl(s_1, \dots, s_{j-1},\ \lambda(1 - b) - \sum_{i < j} s_i\Bigr). \tag{4.14}$$
#
# The boxed factor is missing in print †, though the equation just before has it. And an earlier
# copy of (4.14), numbered (4.10), closes its bracket before the sum †. The library's `recursion`
# follows these two equations.

# %%
loads = ordered_rate * np.cumsum(increment_means[::-1])[::-1]
as_printed, mended = (recursion(ordered_rate, beta, loads, s, as_printed=p) for p in (True, False))
check = close(as_printed, transforms[1], 1e-9, correction=mended)
report.claim("theorem17", "(4.13) gives the transform; it needs the factors s_j.", check, "(4.13)")

# %%
run = simulate(ordered(), transform_at=points)
table = sq.compare(exact=exact, simulated=run)
for point, *values in zip(points, transforms, run.transform, strict=True):
    table.loc[f"transform at {point.tolist()}"] = values
caption = "Workloads, counting stations from 0. The correlation is that of the first two."
report.table("extra-ordered", table, caption, formats=".5g")

# %%
stretch = 1.03 if loads[0] < 0.95 else 0.97  # the near miss must be stable too
control = {"service 3% off": ordered(stretch).solve().workload_transform(points)}
check = equivalent(transforms, run.transform, 0.03, relative=True, control=control)
report.finding("simulated-transform", "Simulation confirms the workloads' transform.", check)

# %% [markdown]
# ## Appendix: may the infinite systems be cut off?
#
# Chapter 3 solved two infinite systems by cutting them off. The appendix proves this safe for loads
# below 0.34 and 0.21. We find that those ranges hold, though several steps need mending, and that
# cutting off works up to a load of 1. The details are for the curious.
#
# Theorem 19 allows a cut for a matrix
# $a_{ij}$ that is *diagonally dominant*, with
#
# $$|a_{ii}| > \sum_{j \ne i} |a_{ij}| \quad \text{in every row,} \tag{5.3}$$
#
# and that meets two mild conditions on the size of its entries. The appendix recasts both systems
# to fit, and we take them as it prints them, lost signs and all.
#
# ### The system for the length
#
# With a new unknown $x_1 = y_2 + y_3 + \dots$, and $x_i = y_i$ after it, (3.11) becomes
#
# $$\frac{1 - \rho - \rho^2}{1 - \rho}\,x_1 + \sum_{j \ge 2} \frac{\rho^2 x_j}{j(j - \rho)}
#   = \frac{\rho^2}{1 - \rho}, \qquad
#   \bigl(\rho^{-i} + \boxed{i^{-i}}\bigr)\,x_i - x_1 + \sum_{j \ge 2,\ j \ne i} j^{-i} x_j = 1.
#   \tag{5.8}$$
#
# The boxed term is dropped in print, though the step before has it. That does no harm to the
# argument, since it only strengthens the diagonal. We put a solution of (3.11) into the row
# $i = 2$, both ways.

# %%
k, matrix = system_3_11(0.3, 100, +1)
y = np.linalg.solve(matrix, 0.3**k)
as_printed = y[0] / 0.3**2 - y.sum() + y[1:] @ k[1:] ** -2
check = close(as_printed, 1, 1e-9, correction=as_printed + y[0] / 2**2)
report.claim("eq5.8", "(5.8) is equivalent to (3.11); it needs the term i^(−i).", check, "(5.8)")

# %% [markdown]
# The first row of (5.8) is dominant if
#
# $$\frac{1 - \rho - \rho^2}{1 - \rho} > \sum_{j \ge 2} \frac{\rho^2}{j(j - \rho)}. \tag{5.9}$$
#
# The thesis bounds the right side by $\rho^2 \sum_{j \ge 2} 1/(j(j-1))$, and takes that sum as
# $1/2$. Then (5.9) holds up to the root of $1 - \rho - \frac32\rho^2 + \frac12\rho^3$, which it
# gives as 0.34.


# %%
def limit_of(margin):
    """The load up to which margin(load) is positive."""
    return optimize.brentq(margin, 0.01, 0.99)


j = np.arange(2.0, 1e6)
check = close(0.5, (1 / (j * (j - 1))).sum(), 1e-5, correction=1)
report.claim("sum", "The sum of 1/(j(j − 1)) is printed as 1/2, and should be 1.", check)

# %%
cubic = limit_of(lambda r: 1 - r - 1.5 * r**2 + 0.5 * r**3)
check = close(0.34, cubic, 0.005, correction=2 - math.sqrt(2))
report.claim("cubic", "The cubic's root is printed as 0.34, and should be 2 − √2.", check)

# %% [markdown]
# Is the range $\rho < 0.34$ safe all the same? We find where each row truly stops being dominant.
# The infinite sums have closed forms. With the digamma function $\psi$, the right side of (5.9) is
# $\rho\,(\psi(2) - \psi(2 - \rho))$. With the zeta function, the other entries of row $i$ add up to
# $\zeta(i) - i^{-i}$.

# %%
i, psi, zeta = np.arange(2.0, 60), special.digamma, special.zeta
first_row = limit_of(lambda r: (1 - r - r * r) / (1 - r) - r * (psi(2) - psi(2 - r)))
other_rows = limit_of(lambda r: min(r**-i - zeta(i) + i**-i))
text = "The system for the length is dominant for loads up to 0.34."
report.claim("range5.2.1", text, at_least(0.34, [first_row, other_rows]))

# %% [markdown]
# With the lost sign restored, $1 - \rho$ and $j - \rho$ in (5.9) become $1 + \rho$ and $j + \rho$.
# The first row then never limits the range.

# %%
r = np.linspace(0.01, 0.99, 99)
check = at_least(0, (1 + r - r * r) / (1 + r) - r * (psi(2 + r) - psi(2)))
text = "With the sign, the first row is dominant at every load below 1 (least margin)."
report.finding("range-mended", text, check)

# %% [markdown]
# ### The system for the size
#
# In the unknowns $w_j = j\,x_j$, the system for the size with Poisson arrivals becomes
#
# $$(1 - \rho)\,w_1 + \sum_{j \ge 2} (-1)^{j-1} \frac{\rho}{j^2}\,w_j = -1, \qquad
#   \sum_{j \ge 1} (-1)^{j-1}\,\frac{1 + \rho/j}{\rho\,j^i}\,w_j - \frac{\rho^{-i}}{i}\,w_i = 0.
#   \tag{5.11}$$
#
# Its first row is dominant if $1 - \rho > \rho \sum_{j \ge 2} j^{-2}$. For a row $i \ge 2$ it is
# enough that
#
# $$\frac{\rho^{-i}}{i} > \sum_{j \ge 1} \frac{1 + \rho/j}{\rho\,j^i}. \tag{5.12}$$
#
# The thesis compares this sum with an integral, $\frac{i}{\rho(i - 1)} + \frac{i + 1}{i}$. Its
# argument needs the integral to be the larger, and so it is, but the print has $\ge$ for $\le$ †.


# %%
def row_sums(load):
    return zeta(i) / load + zeta(i + 1)


def integrals(load):
    return i / (i - 1) / load + (i + 1) / i


# %%
total, integral = row_sums(0.2), integrals(0.2)
check = close(total, np.maximum(total, integral), 1e-9, correction=integral)
text = "The sum in (5.12) is printed as at least its integral, and should be at most."
report.claim("eq5.12", text, check, "≥")

# %%
size_limits = {
    "first row of (5.11)": limit_of(lambda r: 1 - r - r * (zeta(2) - 1)),
    "(5.12), by the integral": limit_of(lambda r: min(r**-i / i - integrals(r))),
    "(5.12) itself": limit_of(lambda r: min(r**-i / i - row_sums(r))),
}
text = "The system for the size is dominant for loads up to 0.21."
report.claim("range5.2.2", text, at_least(0.21, list(size_limits.values())))

# %%
length_limits = {
    "(5.9), by the bound with the sum 1/2": cubic,
    "(5.9), by the bound with the sum 1": limit_of(lambda r: 1 - r - 2 * r**2 + r**3),
    "(5.9) itself": first_row,
    "other rows of (5.8)": other_rows,
}
table = pd.Series(length_limits | size_limits, name="holds for ρ below").rename_axis("condition")
report.table("extra-dominance", table.to_frame(), "The ranges of dominance.", formats=".3f")

# %% [markdown]
# ### Is the solution unique?
#
# Theorem 19 makes the bounded solution unique under one more condition, that each column has a
# finite sum:
#
# $$\sum_i |a_{ij}| < \infty. \tag{5.6}$$
#
# The thesis states it for (5.11), and concludes uniqueness for (5.8) too. But below the first row,
# column 1 is the constant $(1 + \rho)/\rho$ in one system and $-1$ in the other. A finite sum would
# need entries that fade away, but at load 0.2 each of those in (5.11) is 6.

# %%
load, j = 0.2, np.arange(1.0, 11)
row_100 = (1 + load / j) / (load * j**100)
text = "Each column of (5.11) has a finite sum (largest entry in row 100, at load 0.2)."
report.claim("eq5.6", text, close(0, row_100, 1e-9), "(5.6)")

# %% [markdown]
# The conclusion survives, by a shorter road. Suppose that in every row the other entries add up to
# at most a share $c < 1$ of the diagonal. Take the difference $d$ of two bounded solutions. Row $i$
# gives $|d_i| \le c \sup_j |d_j|$, so $d = 0$. And there is such a $c$, since the rows are dominant
# and their diagonals grow without limit. We compute it from the sums above, at the end of each of
# the thesis's ranges.

# %%
r = 0.34  # each list holds the share of row 1, and then those of the other rows
length = [r * (psi(2) - psi(2 - r)) * (1 - r) / (1 - r - r * r), *((zeta(i) - i**-i) * r**i)]
r = 0.21
size = [r * (zeta(2) - 1) / (1 - r), *(row_sums(r) * i * r**i)]
text = "Both systems have a unique bounded solution in the thesis's ranges (largest share c)."
report.finding("uniqueness", text, at_most(1, [*length, *size]))

# %% [markdown]
# ### Beyond those ranges
#
# Dominance is only sufficient. The thesis remarks that in practice the cut-off solutions of (3.11)
# converge for every $\rho < 1$. They do, even as printed: from 150 terms to 300 the mean moves by
# less than $0.85^{100}$, or $10^{-7}$. It is only their limit that is wrong.

# %%
loads = (0.3, 0.6, 0.85)
fewer, more = ([series_mean(load, size, +1) for load in loads] for size in (150, 300))
text = "As printed, the cut-off solutions converge (loads 0.3, 0.6 and 0.85)."
report.claim("truncation", text, close(fewer, more, 0.85**100), "converges")

# %% [markdown]
# With the signs restored, both systems converge to the exact answer. The error after $N$ terms
# falls about as $\rho^N$.

# %%
cuts = np.array([2, 5, 10, 15, 20, 30, 40, 60, 80, 100, 130])
length_errors, size_errors = {}, {}
for load in loads:
    means = np.array([series_mean(load, cut, -1) for cut in cuts])
    length_errors[load] = abs(means / gated(load).solve().mean_stage_length - 1)
    means = np.array([series(renewal(load), cut, False).mean_stage_size for cut in cuts])
    size_errors[load] = abs(means / renewal(load).solve().mean_stage_size - 1)

# %%
figure, axes = subplots(1, 2, sharey=True)
titles = "mean length, by (3.11)", "mean size, by (3.36)"
for ax, errors, title in zip(axes, (length_errors, size_errors), titles, strict=True):
    for load, error in errors.items():
        ax.semilogy(cuts, visible_error(1 + error, 1), marker=".", label=rf"$\rho$ = {load}")
    ax.set(xlabel="terms $N$", title=title, ylim=(2e-9, 1))
    ax.minorticks_off()
axes[0].set_ylabel("relative error")
axes[1].legend()
report.figure("extra-truncation", figure, "The mended systems, past the proven ranges too.")

# %%
check = at_most(0.85**80, [errors[0.85][cuts == 80] for errors in (length_errors, size_errors)])
text = "With the signs, 80 terms at load 0.85 leave an error below ρ^80."
report.finding("truncation-mended", text, check)

# %% [markdown]
# ## Our experiment: what do evenly spaced arrivals buy?
#
# Chapter 2 compares regular and Poisson arrivals by a correlation. Someone who can *schedule* the
# jobs cares more about the response time $T$: its mean, and the time that only one job in a hundred
# exceeds, its 99th percentile. We take two stations of rate 1.
#
# With regular arrivals, a job finds the stations independent. Its time at each is exponential with
# rate $1 - \sigma$, so
#
# $$P(T \le t) = \bigl(1 - e^{-(1 - \sigma) t}\bigr)^2.$$


# %%
def regular_response(load):
    """The mean and the 99th percentile."""
    return np.array([1.5, -math.log(1 - math.sqrt(0.99))]) / (1 - sigma(load))


# %% [markdown]
# A Poisson arrival finds the stations in the law that we solved for (2.21). If it finds $n$ parts
# at a station, it is done there after $n + 1$ services.


# %%
def poisson_response(load):
    law = poisson_joint_law(load)

    def done_by(t):
        one_station = special.gammainc(np.arange(len(law)) + 1, t)
        return one_station @ law @ one_station

    percentile = optimize.brentq(lambda t: done_by(t) - 0.99, 0, 10 / (1 - load))
    return np.array([sq.PoissonForkJoin(load, [1, 1]).solve().mean_response, percentile])


# %% [markdown]
# For a second route we describe the queue as a general `Network`, and simulate it. The time between
# arrivals has an *scv*, a variance over its squared mean, of 0 for regular arrivals and 1 for
# Poisson.


# %%
def simulated_response(load, scv):
    network = sq.Network(
        arrivals={"split": sq.law(1, scv)},
        forks={"split": ["a", "b"]},
        servers={"a": 1 / load, "b": 1 / load},
        joins={"done": ["a", "b"]},
        routes={"a": {"done.a": 1}, "b": {"done.b": 1}},
    )
    run = network.simulate(completions, seed=report.rng, percentiles=[99])
    return run.mean_response / load, run.response_percentile[99] / load  # in service times


# %%
loads, marked = np.arange(1, 10) / 10, np.array([0.1, 0.3, 0.5])
RESPONSES = {"regular": regular_response, "Poisson": poisson_response}
exact = {kind: np.array([response(x) for x in loads]) for kind, response in RESPONSES.items()}
regular, poisson = ([simulated_response(x, scv) for x in marked] for scv in (0, 1))
saved = 100 * (1 - exact["regular"] / exact["Poisson"])


# %%
def draw_measure(left, right, k, name, line):
    for kind, color in zip(exact, drawing.COLORS, strict=False):
        left.plot(loads, exact[kind][:, k], line, color=color, label=f"{kind}, {name}")
    right.plot(loads, saved[:, k], line, color=drawing.COLORS[2], label=name)
    gains = [100 * (1 - a[k] / b[k]) for a, b in zip(regular, poisson, strict=True)]
    plot_estimates(right, marked, gains, label="simulation, 95% interval" if k else "_simulation")


# %%
figure, (left, right) = subplots(1, 2)
draw_measure(left, right, 0, "mean", "-")
draw_measure(left, right, 1, "99th percentile", "--")
left.set(xlabel=r"load $\rho$", ylabel="response time", ylim=0)
right.set(xlabel=r"load $\rho$", ylabel="% saved by regular arrivals", ylim=0)
left.legend()
right.legend(loc="lower right")
report.figure("extra-spacing", figure, "Regular against Poisson arrivals, at two equal stations.")

# %%
right = [response(x) for response in RESPONSES.values() for x in marked]
slower = [response(x / 0.97) / 0.97 for response in RESPONSES.values() for x in marked]
margins = [0.02, 0.05] * len(right)  # a percentile is noisier than a mean
control = {"servers 3% slow": slower}
check = equivalent(right, regular + poisson, margins, relative=True, control=control)
report.finding("spacing", "Simulation confirms the response's mean and 99th percentile.", check)

# %%
say(
    f"Spacing the jobs evenly saves {saved[0, 0]:.0f}% of the mean response at load 0.1, "
    f"{saved[4, 0]:.0f}% at load 0.5 and {saved[8, 0]:.0f}% at load 0.9. Of the 99th percentile it "
    f"saves {saved[0, 1]:.0f}%, {saved[4, 1]:.0f}% and {saved[8, 1]:.0f}%."
)

# %% [markdown]
# So the tail gains only a little more than the mean. Regular arrivals remove one of a queue's two
# sources of randomness, which in heavy traffic halves the wait at each station. The mean gains less
# than that half, because the stations also become independent, and the maximum of two independent
# times is larger on average than that of two which move together. Far out in the tail that hardly
# matters: there it is nearly always one station alone that is late.
#
# ## Summary
#
# - A gated queue is stable whenever its mean service time is finite, however heavy the tail.
# - With regular arrivals a fork-join queue has a simple joint law, and its stations grow
#   independent as the load rises. With ordered service times it has a joint transform.
# - No slip touches a method. Each is mended by one sign, factor or exponent, and the mended formula
#   then agrees with the exact solution. With its sign and enough terms, the light-traffic series
#   serves at any load below 1.
# - The appendix's condition for uniqueness fails, but its conclusion holds.
# - Evenly spaced arrivals shorten a fork-join queue's response by up to a half, most at a high
#   load.

# %%
report.finish()

# %% [markdown]
# ## Things to try
#
# - Set `terms` to 4. How does Figure 3.3 now divide the blame between the sign and the traffic?
# - Lower `pareto_shape` to 1.2. The queue is still stable, but how long is a stage?
# - Set `interval` to 0.01. Which familiar laws do the two panels for D/M/∞ approach?
# - Set `completions` to 5,000. Which verdicts become undecided, and why not wrong?
