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
# # De Cuypere, De Turck and Fiems (2014): kitting by a power series
#
# A kit needs one part from each of several bins. Parts arrive at random, a full bin turns them
# away, and an empty bin stops the work. **How full are the bins, and how often does the work
# stop?**
#
# The Markov chain is simple but large: five bins of ten places have 161,051 states. The paper
# therefore expands the answer in powers of the kitting rate. We will find that
#
# - its recursion is right and cheap, and accurate while kitting is clearly slower than supply;
# - the series diverges before the two rates balance, but Padé approximants and an exact solver go
#   on from there;
# - the variance of a bin's content does not always grow with the kitting rate, though the paper
#   says so;
# - the exponential model itself misleads a planner more through bursty supply than through
#   irregular kitting times.
#
# > E. De Cuypere, K. De Turck and D. Fiems. A Maclaurin-series expansion approach to multiple
# > paired queues. *Operations Research Letters*, 2014.
#
# Equations and figures have the paper's numbers, and outputs named `extra-` are ours. We worked
# from its text without its pictures, so the ranges of the kitting rate are our choice.

# %% tags=["parameters"]
seed: int = 2014  # Seed of every simulation.
buffers: int = 5  # Number of buffers in Figures 1 and 2 (at least 2).
capacity: int = 10  # Places in each buffer in Figures 1 and 2 (at least 1).
rate: float = 1.0  # Arrival rate at each buffer (above 0).
first_rate: float = 0.8  # Arrival rate at the first buffer in Figure 2 (above 0).
highest_service_rate: float = 1.0  # Right end of Figures 1 and 2 (above 0).
mean_orders: list[int] = [1, 2, 5]  # Orders of the series in Figure 1(a) (at least 1).
blocking_orders: list[int] = [10, 11, 12]  # Orders of the series in Figure 1(b) (at least 1).
order: int = 20  # Order of the series in Figure 2, and of the last Padé approximant (at least 2).
kits: int = 50_000  # Kits in each of the ten runs behind a simulated point (at least 1).
radius_buffers: int = 3  # Number of buffers in Figure 3 (at least 1).
radius_capacities: list[int] = [2, 3, 4, 5, 6, 7, 8, 9, 10]  # Capacities in Figure 3 (at least 1).
most_buffers: int = 12  # Largest number of identical buffers to solve exactly (at least 1).

# %%
import functools
import itertools
import warnings

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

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
from syncqlib.models.kitting import matrices

report = Report("decuypere2014", globals())

# %% [markdown]
# ## The model
#
# There are $K$ bins, or *buffers*. Buffer $k$ has $C_k$ places and a Poisson stream of parts with
# rate $\lambda_k$. While no buffer is empty, a kit is finished at the *service rate* $\mu$, and
# takes one part from each. The *blocking probability* is the paper's term for the chance that some
# buffer is empty, so that work stops. It is not the loss of parts at a full buffer.

# %%
figure, ax = drawing.canvas(10, 5.2)
for y, k in ((4.3, "1"), (2.9, "2"), (1.0, "K")):
    drawing.arrow(ax, (0.2, y), (2.4, y), rf"parts, rate $\lambda_{k}$")
    drawing.buffer(ax, (3.1, y), f"$C_{k}$ places")
    drawing.arrow(ax, (3.8, y), (6.1, 2.65 + 0.15 * (y - 2.65)))
drawing.label(ax, (1.3, 2.1), r"$\vdots$")
drawing.server(ax, (6.5, 2.65), r"$\mu$")
drawing.arrow(ax, (6.95, 2.65), (9.8, 2.65), "kits: one part of each")
report.figure("extra-cell", figure, "A kitting cell.", schematic=True)

# %% [markdown]
# The state $\mathbf i = (i_1, \dots, i_K)$ lists the contents, and $\pi(\mathbf i)$ is its long-run
# probability. Write $\mathbf e_k$ for one part in buffer $k$, $\mathbf 1$ for one in each, and
# $[\,\cdot\,]$ for 1 if true and 0 if not. The flow out of each state equals the flow into it:
#
# $$\pi(\mathbf i)\Big(\mu\,[\text{none empty}] + \sum_{k:\,i_k < C_k} \lambda_k\Big)
#   = \mu\,\pi(\mathbf i + \mathbf 1) + \sum_k \lambda_k\,\pi(\mathbf i - \mathbf e_k). \tag{1}$$
#
# Impossible states have $\pi = 0$. There are $M = \prod_k (C_k + 1)$ such equations.
#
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
# ## The recursion
#
# At $\mu = 0$ nothing leaves, so all buffers are full. The paper starts there. It puts
# $\pi(\mathbf i) = \sum_n \pi_n(\mathbf i)\,\mu^n$ into (1) and compares powers of $\mu$:
#
# $$\pi_n(\mathbf i) \sum_{k:\,i_k < C_k} \lambda_k
#   = \sum_k \lambda_k\,\pi_n(\mathbf i - \mathbf e_k)
#   + \pi_{n-1}(\mathbf i + \mathbf 1) - \pi_{n-1}(\mathbf i)\,[\text{none empty}]. \tag{2}$$
#
# The right side needs the new term $\pi_n$ only at emptier states, and the old one only here and at
# a fuller state. So one table `pi` can hold both, if we work from empty to full.


# %%
def right_side(cell, pi, i):
    """The terms on the right of (2) for the state i."""
    fewer = [(*i[:k], i[k] - 1, *i[k + 1 :]) for k in range(len(i))]
    terms = [rate * pi[j] for rate, j in zip(cell.rates, fewer, strict=True) if j in pi]
    if (fuller := tuple(content + 1 for content in i)) in pi:
        terms.append(pi[fuller])
    return [*terms, -pi[i]] if min(i) > 0 else terms


# %% [markdown]
# For the full state, (2) says nothing. It takes whatever makes $\pi_n$ sum to zero, so that the
# probabilities sum to one for every $\mu$.


# %%
def next_term(cell, pi):
    """Overwrite one coefficient of the series with the next. Returns the additions made."""
    *others, full = pi
    additions = len(others)
    for i in others:
        terms = right_side(cell, pi, i)
        pi[i] = sum(terms) / np.dot(cell.rates, np.less(i, cell.capacities))
        additions += len(terms)
    pi[full] = -sum(pi[i] for i in others)
    return additions


# %%
def expand(cell, terms):
    """The coefficient of order `terms` in every state, and the additions that it took."""
    states = list(itertools.product(*(range(places + 1) for places in cell.capacities)))
    pi = dict.fromkeys(states, 0.0) | {states[-1]: 1.0}
    additions = sum(next_term(cell, pi) for _ in range(terms))
    return np.array(list(pi.values())), additions


# %% [markdown]
# Theorem 1 gives the same coefficients in closed form. Write the chain's matrix of rates as
# $Q_0 + \mu Q_1$, arrivals and services, and each $\pi_n$ as a row vector. Then (2) reads
# $\pi_n Q_0 = -\pi_{n-1} Q_1$. The *deviation matrix* $D_0$ acts as minus the inverse of $Q_0$, so
# $\pi_n = \pi_{n-1} Q_1 D_0$. (If nothing is served, its row $\mathbf i$ holds the mean time spent
# in each state on the way from $\mathbf i$ to full, and minus their total in the last column.) So
#
# $$\pi = \sum_{n \ge 0} \pi_0\,(Q_1 D_0)^n \mu^n. \tag{7}$$
#
# We compare the two on a small cell with unequal buffers, for which `matrices` writes out $Q_0$,
# $Q_1$ and $D_0$.

# %%
small = sq.Kitting(rates=[0.7, 1.0, 1.3], capacities=[3, 4, 5], service_rate=0.3)
dense = matrices(small)
check = close(dense.terms(10)[-1], expand(small, 10)[0], 1e-9)
report.claim(
    "theorem1-series", "Recursion (2), in one table, gives the terms of (7).", check, "(7)"
)

# %% [markdown]
# The abstract says that $L$ terms take $O(KLM)$ operations, since each state needs at most $K + 2$
# additions. We count them for several $K$, $C$ and $L$. The sum for the full state adds one more.

# %%
shares = [
    expand(sq.Kitting([1] * K, C, 1), L)[1] / ((K + 3) * L * (C + 1) ** K)
    for K, C, L in [(1, 50, 1), (2, 20, 4), (3, 10, 2), (4, 4, 3), (6, 2, 2)]
]
text = "L terms take at most (K + 3) L M additions (largest share of that)."
report.claim("complexity", text, at_most(1, shares), "O(KLM)")

# %% [markdown]
# The mean of any function $f$ of the state then has a series too:
#
# $$\mathbb E f = \sum_n \mu^n \sum_{\mathbf i} f(\mathbf i)\,\pi_n(\mathbf i). \tag{3}$$
#
# From here on we use the library's compiled recursion. `series` gives the coefficients of (3),
# `approximate` sums them, and `solve` solves (1) exactly, in a way that we come to later.

# %%
terms, compiled = dense.terms(10), small.series(10)
by_matrices = [terms @ dense.states[:, 0], terms @ (dense.states.min(axis=1) == 0)]
by_library = [compiled.mean_content[0], compiled.blocking_probability]
check = close(np.fliplr(by_matrices), np.fliplr(by_library), 1e-9)  # shows the highest order
report.finding("compiled", "The library's coefficients are those of (7).", check)
check = close(small.approximate(60).mean_content, small.solve().mean_content, 1e-8)
report.claim("analytic", "For small μ the series sums to the solution of (1).", check, "(3)")

# %% [markdown]
# ## Identical buffers
#
# The paper's first example has buffers that are all alike. Its second gives one of them another
# rate.


# %%
def alike(mu):
    return sq.Kitting([rate] * buffers, capacity, mu)


def uneven(mu):
    return sq.Kitting([first_rate] + [rate] * (buffers - 1), capacity, mu)


# %% [markdown]
# We will follow these measures. Each reads a number from an exact result, an estimate from a
# simulation, or the coefficients from a series.


# %%
def mean(k):
    return lambda result: result.mean_content[k]


def variance(k):
    return lambda result: result.var_content[k]


def blocking(result):
    return result.blocking_probability


# %%
series = alike(rate).series(max(*mean_orders, *blocking_orders, capacity + 2))
table = pd.DataFrame(
    {"mean content": mean(0)(series).round(9), "blocking probability": blocking(series)}
)
caption = "The coefficients of the series for identical buffers."
report.table("extra-coefficients", table.rename_axis("order"), caption, formats=".6g")

# %% [markdown]
# A full buffer of $C$ places needs $C$ services to run empty, so blocking starts at order $C$. That
# is why it will need many more terms than the mean. Below that order a buffer's free places act as
# an M/M/1 queue, whose mean $\rho + \rho^2 + \dots$, with $\rho = \mu/\lambda$, gives the mean's
# regular coefficients.
#
# The paper judges its series against simulation. We add the exact curve.

# %%
mus = np.linspace(0, highest_service_rate, 41)[1:]
marked = mus[3::4]  # the rates that are also simulated
solve = functools.cache(sq.Kitting.solve)


def exact(cell, measure, service_rates=mus):
    return np.array([measure(solve(cell(mu))) for mu in service_rates])


# %%
def simulate(model, length=kits):
    with warnings.catch_warnings(action="ignore", category=sq.ShortRunWarning):  # see the verdicts
        return model.simulate(length, warmup=max(length // 10, 2000), seed=report.rng)


runs = {cell: [simulate(cell(mu)) for mu in marked] for cell in (alike, uneven)}

# %% [markdown]
# A series cut off after order $L$ is a polynomial in $\mu$. Where it diverges, it leaves the frame.


# %%
def polynomial(cell, measure, L, service_rates=mus):
    return polyval(service_rates, measure(cell(rate).series(L)))


def draw(ax, cell, measure, orders, name="", shade="0.8", marker="o"):
    """The exact curve, the simulated points and the series of some orders."""
    ax.plot(mus, exact(cell, measure), color=shade, ls="-", lw=5, label=f"{name}exact", zorder=1)
    plot_estimates(ax, marked, map(measure, runs[cell]), marker=marker, label=f"{name}simulated")
    for L in orders:
        ax.plot(mus, polynomial(cell, measure, L), label=f"{name}$L$ = {L}")


# %%
def frame(ax, title, unit, *curves):
    """Label a panel, and fit it to the exact curves."""
    low, high = np.min(curves), np.max(curves)
    ax.set(title=title, xlabel=r"service rate $\mu$", ylabel=unit, xlim=(0, 1.02 * mus[-1]))
    ax.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))


# %%
figure, (left, right) = subplots(1, 2)
draw(left, alike, mean(0), mean_orders)
frame(left, "(a) mean content", "parts in a buffer", exact(alike, mean(0)))
left.legend(loc="lower left")
draw(right, alike, blocking, blocking_orders)
frame(right, "(b) blocking", "probability", exact(alike, blocking))
right.legend(loc="upper left")
caption = f"Series of order L for {buffers} buffers of capacity {capacity} and rate {rate:g}."
report.figure("fig1", figure, caption)

# %% [markdown]
# The paper calls order 5 accurate for the mean and order 12 for blocking, judging by eye. We read
# "accurate" as within a line's width: 1% of the height that the exact curve covers while $\mu$ goes
# from 0 to the arrival rate. And we ask for that up to half the arrival rate. Blocking is still
# rare there, so for it this is a lax standard, and we give its relative error too.

# %%
as_published = (buffers, capacity, rate, first_rate) == (5, 10, 1, 0.8)
grid = rate * np.linspace(0, 1, 41)[1:]
light = grid[19::-1]


def accurate(cell, measure, L):
    width = 0.01 * np.ptp(exact(cell, measure, grid))
    return close(exact(cell, measure, light), polynomial(cell, measure, L, light), width)


# %%
if as_published:
    check = accurate(alike, mean(0), 5)
    report.claim("fig1a", "Order 5 gives the mean content for μ ≤ 0.5.", check, "accurate")
    check = accurate(alike, blocking, 12)
    report.claim("fig1b", "Order 12 gives blocking for μ ≤ 0.5.", check, "accurate")
    errors = polynomial(alike, blocking, 12, light) / exact(alike, blocking, light) - 1
    say(f"Over that range, the relative error in blocking is at most {abs(errors).max():.1%}.")

# %% [markdown]
# The paper says that blocking takes more than twice the work of the mean, and work is proportional
# to the order. So we find the least order that meets our standard for each, which may be below the
# paper's choice.


# %%
def least_order(measure):
    passing = (L for L in range(30) if accurate(alike, measure, L).verdict == "reproduced")
    return next(passing, 30)


if as_published:
    for_mean, for_blocking = least_order(mean(0)), least_order(blocking)
    text = f"Blocking needs over twice the order of the mean ({for_blocking} over {for_mean})."
    report.claim("twice", text, at_least(2.01, for_blocking / for_mean), "more than twice")

# %% [markdown]
# It also notes that faster service empties the buffers and raises blocking. A flat curve must not
# pass, so each step has to exceed one part in a million, far above the solver's error.


# %%
def growth(values):
    """The relative step from each value to the next, where floating point can hold them."""
    values = values[values > 1e-200]
    return np.diff(values) / values[1:]


steps = [*growth(capacity - exact(alike, mean(0))), *growth(exact(alike, blocking))]
text = "As μ grows, the mean content falls and blocking rises (least relative step)."
report.claim("monotone", text, at_least(1e-6, steps), "decreases; increases")

# %% [markdown]
# ## One buffer with another rate
#
# Now the first buffer has a rate of its own. If it is the slowest, it is the one that runs empty,
# and the others fill up while they wait for it. The dotted line marks the series' *radius*, the
# value of $\mu$ past which it diverges. A cut-off series goes wrong somewhat sooner.

# %%
radius = uneven(rate).radius()
figure, axes = subplots(1, 2, size=(8.4, 4.3))
panels = [(mean, "(a) mean content", "parts"), (variance, "(b) its variance", "parts squared")]
for ax, (measure, title, unit) in zip(axes, panels, strict=True):
    draw(ax, uneven, measure(0), [order], "buffer 1, ", shade="#B3D5E8", marker="o")
    draw(ax, uneven, measure(1), [order], "buffer 2, ", shade="#F5CDB0", marker="s")
    ax.axvline(radius, color="0.4", linestyle=":", linewidth=1, label="_radius")
    frame(ax, title, unit, exact(uneven, measure(0)), exact(uneven, measure(1)))
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
report.figure("fig2", figure, f"As Figure 1, with the first buffer's rate set to {first_rate:g}.")

# %% [markdown]
# The paper shows order 20 here, and calls it $N$. We hold all four curves to our standard.

# %%
if as_published:
    for measure, k in itertools.product([mean, variance], [1, 2]):
        name, check = measure.__name__, accurate(uneven, measure(k - 1), 20)
        text = f"Order 20 gives buffer {k}'s {name} for μ ≤ 0.5."
        report.claim(f"fig2-{name}{k}", text, check, "N = 20")

# %% [markdown]
# It makes two remarks on the figure. The first is that the second buffer holds more than it did
# when all rates were equal. In light traffic the first buffer hardly ever runs empty, and the
# effect is too small to compute, so we look where service keeps up with the first stream.

# %%
if first_rate < rate:
    busy = [first_rate, rate]
    gain = exact(uneven, mean(1), busy) - exact(alike, mean(1), busy)
    text = "Slowing the first stream raises the second buffer's mean content (least gain)."
    report.claim("fig2a", text, at_least(1e-6, gain), "increases")

# %% [markdown]
# The second is that the variance increases with $\mu$. It does at first, since it starts from zero.
# But a content varies most when it roams the whole buffer. Once service outruns the slowest stream,
# that buffer keeps to its lower end, and its variance falls again. The paper's own figure may well
# stop before the peak, since its series diverges sooner.

# %%
variances = [exact(uneven, variance(k), grid) for k in (0, 1)]
check = at_least(1e-6, [growth(curve).min() for curve in variances])
text = "The variances grow with μ, up to the arrival rate (least relative step)."
report.claim("fig2b", text, check, "the variance increases")

# %%
if (inside := grid < radius).sum() > 1:
    check = at_least(1e-6, [growth(curve[inside]).min() for curve in variances])
    report.finding("fig2b-light", f"The variances grow inside the radius, μ < {radius:.2f}.", check)
first = variances[0]
say(
    f"Up to μ = {rate:g}, buffer 1's variance is highest near μ = {grid[first.argmax()]:.2f}, at "
    f"{first.max():.1f}. It ends at {first[-1]:.1f}."
)

# %% [markdown]
# The simulated points of both figures are a second route to the exact curves. We average a curve's
# ten points, which shrinks their noise. The average must match the exact one to within the effect
# of a 1.5% error in $\mu$, and must not match the near miss, a cell whose service is 3% slower.


# %%
def agreement(cell, measure):
    truth, slow = (exact(cell, measure, speed * marked).mean() for speed in (1, 0.97))
    average = sum(map(measure, runs[cell])) / len(marked)
    margin = max(abs(slow - truth) / 2, 1e-12)
    return equivalent(truth, average, margin, control={"service 3% slow": slow})


# %%
report.finding("simulated-mean", "Simulation gives the mean content.", agreement(alike, mean(0)))
report.finding("simulated-blocking", "Simulation gives the blocking.", agreement(alike, blocking))
check = agreement(uneven, variance(1))
report.finding("simulated-variance", "Simulation gives buffer 2's variance in Figure 2.", check)

# %% [markdown]
# ## Where the series converges
#
# The *spectral radius* of a matrix is the largest size of its eigenvalues. By Theorem 1, (7)
# converges for $\mu < \mu_0$, where $1/\mu_0$ is the spectral radius of $Q_1 D_0$. The theorem also
# gives two bounds that are easy to compute. With $\gamma$ the mean time to fill all buffers from
# empty,
#
# $$\mu_0 \;\ge\; \mu_0^* = \frac{1}{2\gamma} \;\ge\; \mu_1^* = \frac{1}{2\sum_k C_k/\lambda_k}.$$

# %%
cells = [sq.Kitting([rate] * radius_buffers, places, rate) for places in radius_capacities]
radii, tight, crude = np.array([(cell.radius(), *cell.radius_bounds()) for cell in cells]).T
curves = {"radius μ₀": radii, "bound μ₀*": tight, "bound μ₁*": crude}
figure, ax = subplots()
sq.plot(curves | {"C": radius_capacities}, x="C", y=list(curves), ax=ax)
ax.set(xlabel="capacity of each buffer", ylabel="service rate", ylim=(0, None))
caption = f"The radius of convergence and its bounds, for {radius_buffers} buffers."
report.figure("fig3", figure, caption)

# %%
check = at_least(1, [radii / tight, tight / crude], 1e-9)
report.claim("theorem1-bounds", "The radius's bounds hold (least ratio).", check, "μ0 ≥ μ0* ≥ μ1*")
check = at_most(0.5, tight / radii, 1e-9)
report.claim("fig3-loose", "The bounds are at most half the radius.", check, "much smaller")

# %% [markdown]
# Bounds so loose would still hold if we had computed them wrongly. So we check their values on the
# small cell, where the proof finds $\gamma$ in a corner of $D_0$: from empty to full, with a minus.

# %%
gamma, one_by_one = -dense.deviation[0, -1], np.sum(np.divide(small.capacities, small.rates))
check = close([1 / (2 * gamma), 1 / (2 * one_by_one)], small.radius_bounds(), 1e-8, relative=True)
report.finding("bound-values", "The library's bounds are those of the formula.", check)

# %% [markdown]
# The caption of the paper's Figure 3 calls $\mu_0$ the spectral radius, though its theorem has the
# reciprocal. The terms tell which is meant, for they should grow as $\mu_0^{-n}$. They also
# oscillate, so their growth over 300 orders fixes $\mu_0$ to about one part in a hundred.

# %%
sizes = np.abs(dense.terms(600)).max(axis=1)
observed = (sizes[280:300].max() / sizes[580:600].max()) ** (1 / 300)
check = close([1 / dense.spectral_radius(), small.radius()], observed, 0.01, relative=True)
report.claim("theorem1-radius", "μ0 is one over the spectral radius.", check, "Theorem 1")
check = close(dense.spectral_radius(), observed, 0.01, relative=True, correction=small.radius())
text = "The paper's caption calls μ0 the spectral radius. It should say the reciprocal."
report.claim("fig3-caption", text, check, "spectral radius μ0")

# %% [markdown]
# ## Past the radius
#
# The equations (1) are linear, and so are their coefficients in $\mu$. By Cramer's rule, each
# measure is then a ratio of two polynomials in $\mu$. Its series stops converging at the distance
# of the denominator's nearest zero. That zero is negative or complex, so nothing happens to the
# real cell there. A *Padé approximant* is itself a ratio of polynomials, fitted to the series, so
# it can go on. The one called $[n/n]$ has degree $n$ above and below, and uses $2n$ orders.


# %%
def approximated(service_rates, L, pade):
    with warnings.catch_warnings(action="ignore"):  # we go too far on purpose
        return [mean(0)(alike(mu).approximate(L, pade)) for mu in service_rates]


methods = {f"series, order {L}": (L, False) for L in (order, 2 * order)}
methods |= {f"Padé [{n}/{n}]": (n, True) for n in (order // 2, order)}

# %%
wide = np.append(grid[1::2], rate + grid[3::4])
truth = [mean(0)(alike(mu).solve(1e-13)) for mu in wide]
figure, ax = subplots()
for label, method in methods.items():
    ax.semilogy(wide, visible_error(approximated(wide, *method), truth), label=label)
ax.axvline(alike(rate).radius(), color="0.4", linestyle=":", linewidth=1, label="radius")
ax.set(xlabel=r"service rate $\mu$", ylabel="relative error of the mean content", ylim=(2e-9, 10))
ax.legend(loc="upper left")
report.figure("extra-pade", figure, "Series and Padé approximants against the exact answer.")

# %% [markdown]
# Errors too small for the frame are not drawn. Past the radius, more terms make the series worse,
# while the same terms make the Padé approximant better.

# %%
truth = exact(alike, mean(0), grid)
check = close(truth[::-4], approximated(grid[::-4], order, True), 0.01 * np.ptp(truth))
report.finding("pade", f"Padé [{order}/{order}] is accurate up to the arrival rate.", check)

# %% [markdown]
# ## The exact answer
#
# The paper holds a direct solution of (1) to be infeasible at moderate sizes. Two observations move
# that limit a long way, and `solve` rests on them.
#
# 1. Recursion (2) is almost one Gauss-Seidel sweep over (1): each state in turn is given the value
#    that balances it. Combined by a standard iterative solver, tens of such sweeps solve (1) at any
#    $\mu$.
# 2. For identical buffers it matters only *how many* hold each content. So the contents (2, 5, 5)
#    and (5, 2, 5) can be *lumped* into one state. That is exact, and leaves $\binom{C + K}{K}$ of
#    the $(C + 1)^K$.

# %%
counts = sorted({1, 2, 3, 5, 8, most_buffers} & set(range(most_buffers + 1)))
cells = [sq.Kitting([rate] * count, capacity, rate) for count in counts]
solved, simulated = [solve(cell) for cell in cells], [simulate(cell) for cell in cells]

# %%
table = pd.DataFrame({"buffers": counts, "states": [f"{(capacity + 1) ** K:,}" for K in counts]})
table["lumped"] = [f"{result.states:,}" for result in solved]
table["mean content"], table["simulated"] = ([*map(mean(0), rows)] for rows in (solved, simulated))
table["blocking"], table["simulated blocking"] = ([*map(blocking, r)] for r in (solved, simulated))
caption = "Exact and simulated measures for identical buffers, with μ equal to the arrival rate."
report.table("extra-exact", table, caption, formats=".4f")

# %% [markdown]
# Each further buffer is one more that can run empty, so blocking grows with their number, but ever
# more slowly. The simulated rows are independent, so if their errors share a sign, it is by chance.
#
# ## Our experiment: what if the times are not exponential?
#
# The paper assumes Poisson supply and exponential kitting times, and so would a planner who knew
# only the rates. How wrong is the throughput that such a planner promises?
#
# We measure the irregularity of a time by its *scv*, its variance over its squared mean. An
# exponential time has scv 1. A steadier one has less, and gaps between parts that come in bursts
# have more. `sq.law(mean, scv)` builds such a time from exponential phases, so a larger Markov
# chain still solves the cell exactly. Ours has three buffers of five places, supplies of rate 1,
# and a service rate of 1.2.


# %%
def plant(supply=1, kitting=1, places=5, speed=1):
    """The cell, given the scv of the gaps between parts and that of the kitting time."""
    return sq.Kitting([sq.law(1, supply)] * 3, places, sq.law(1 / (1.2 * speed), kitting))


promised = plant().solve().throughput

# %% [markdown]
# We vary one scv at a time, and both solve and simulate each case.

# %%
scvs = [0.5, 1, 2, 4, 8]
cases = [(scv, 1) for scv in scvs] + [(1, scv) for scv in scvs]
throughputs = np.array([plant(*case).solve().throughput for case in cases])
real = {"supply": throughputs[:5], "kitting time": throughputs[5:]}
found = [simulate(plant(*case), kits // 2 + 1).throughput for case in cases]

# %%
figure, ax = subplots()
for name in real:
    ax.semilogx(scvs, real[name], label=f"exact, with this scv for the {name}")
ax.axhline(promised, color="0.4", linestyle=":", label="the exponential model")
plot_estimates(ax, 2 * scvs, found)
ax.set(xlabel="scv", ylabel="kits per unit of time")
ax.set_xticks(scvs, map(str, scvs))
ax.minorticks_off()
ax.legend()
report.figure("extra-planner", figure, "The throughput of a cell whose times are not exponential.")

# %% [markdown]
# As before, we compare the two routes on their average, with half the effect of 3% slower service
# as the margin.

# %%
truth = throughputs.mean()
slow = np.mean([plant(*case, speed=0.97).solve().throughput for case in cases])
check = equivalent(truth, sum(found) / 10, abs(truth - slow) / 2, control={"service 3% slow": slow})
report.finding("planner-routes", "With other laws, simulation gives the exact throughput.", check)
check = at_least(1e-6, (real["kitting time"] - real["supply"])[np.greater(scvs, 1)])
report.finding("planner", "Bursty supply costs more than equally irregular kitting.", check)

# %% [markdown]
# The planner's remedy is more room. How much brings the promised throughput back?

# %%
needed = next(C for C in itertools.count(5) if plant(4, 1, C).solve().throughput >= promised)
excess = {name: promised / real[name][scvs.index(4)] - 1 for name in real}
say(
    f"At an scv of 4, the exponential model promises {excess['supply']:.0%} too much if the "
    f"supply is bursty, and {excess['kitting time']:.0%} if the kitting time is irregular. With "
    f"that supply, each buffer needs {needed} places instead of 5."
)

# %% [markdown]
# ## Summary
#
# - The recursion needs one table and a few additions per state and order. It is accurate while
#   kitting is clearly slower than supply.
# - Theorem 1 gives the radius of convergence. Its bounds hold, and are far too cautious to use.
# - Near balance, where a plant would want to run, use the Padé approximant or the exact solver.
# - Before trusting any of them, look at how bursty the supply is. The model's error can dwarf the
#   series'.

# %%
report.finish()

# %% [markdown]
# ## Things to try
#
# - Set `highest_service_rate` to 2 and `order` to 40. Do more terms help past the radius?
# - Set `first_rate` to 0.4. What happens to the radius, and to the peak of the variance?
# - With `capacity` 3, which `blocking_orders` give Figure 1(b) its old look?
# - Lower `kits` to 500. Which verdicts become undecided, and why is that better than a pass?
