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
# # Bonomi (1987): an assembly queue, approximated by a cascade
#
# An assembly station needs one component of each of $N$ kinds, and each kind arrives at random.
# Left alone, the stock of unmatched components grows without limit. So a stream is switched off
# while it is $J$ items ahead of another. **How much output does that rule cost, and how much stock
# remains?**
#
# In 1987 the exact answer was out of reach, and Bonomi approximated the station by a cascade of
# stages with two inputs each. We build his method step by step. Today the model can also be solved
# exactly, so we can measure the method's true error. We will find that
#
# - it gives the output within 5% and the stock within about 15%, and does best when the streams'
#   rates are well apart;
# - with such rates it stays within the forecast 10% for four and five streams, but it can overstate
#   delays by nearly a quarter;
# - variable service times, which he left for later, move the delays a great deal and the stock not
#   at all.
#
# > F. Bonomi. An approximate analysis for a class of assembly-like queues. *Queueing Systems* 1(3),
# > 289–309, 1987.
#
# Equations, figures and tables carry the paper's numbers, and those named *extra* are ours. We
# worked from a scanned text without its pictures, so the layout of the figures is ours too.

# %% tags=["parameters"]
seed: int = 1987  # Seed of every simulation.
bound: int = 10  # The bound J of every stream, except in Table 3 (at least 1).
ratios: list[float] = [1.0, 1.05, 1.1, 1.2, 1.3, 1.5, 2.0]  # λ3/λ1 in Table 1 (above 0).
near_ratios: list[float] = [1.0, 1.01, 1.02, 1.03, 1.05, 1.07, 1.1]  # λ3/λ1 in Table 2 (above 0).
bounds: list[int] = [5, 10, 15, 20, 25]  # Bounds in Table 3 (at least 1).
groups: int = 200_000  # Groups in each of ten runs behind the tables (at least 2).
stream_counts: list[int] = [3, 4, 5]  # Numbers of streams in the longer cascades (at least 2).
delay_loads: list[float] = [0.5, 0.9]  # Utilizations in the test of delays (above 0 and below 1).

# %%
import functools
import itertools
import math
import warnings

import numpy as np
import pandas as pd

import syncqlib as sq
from syncqlib import drawing
from syncqlib.compendium import (
    Report,
    at_least,
    at_most,
    close,
    equivalent,
    plot_estimates,
    published,
    say,
    subplots,
    visible_error,
)
from syncqlib.laws import mmpp
from syncqlib.models.assembly import pair
from syncqlib.numerics import qbd_rate_matrix

# %%
report = Report("bonomi1987", globals())

# %%
figure, ax = drawing.canvas(9, 4)
for y, name in ((3.2, "1"), (2.2, "2"), (0.8, "N")):
    drawing.arrow(ax, (0.6, y), (3.4, y), rf"stream ${name}$")
drawing.label(ax, (2, 1.65), "⋮")
drawing.box(ax, (4.5, 2), (2.2, 3.2), "assembly\nstation")
drawing.arrow(ax, (5.6, 2), (8.6, 2), "products")
report.figure("fig1", figure, "An assembly operation.", schematic=True)

# %% [markdown]
# ## The model
#
# Let $n_j$ be the number of items of kind $j$ in the station. The difference $n_j - n_i$ is an
# *excess*. Stream $j$ is a Poisson stream, switched off while any excess of its own is at the
# bound:
#
# $$\text{rate of stream } j = \begin{cases} \lambda_j & \text{if } \max_i\,(n_j - n_i) < J, \\
#   0 & \text{otherwise.} \end{cases}$$
#
# One item of each kind makes a *group*. A single server assembles the groups, each in an
# exponential time of rate $\mu$. So there are two phases: a *synchronizer* forms each group as soon
# as it can, and the groups queue for the server like ordinary customers.


# %%
def draw_server(ax, x, y):
    drawing.arrow(ax, (x, y), (x + 1.5, y))
    drawing.buffer(ax, (x + 2.2, y), "groups")
    drawing.server(ax, (x + 3.4, y), r"$\mu$")
    drawing.arrow(ax, (x + 3.85, y), (x + 4.9, y))


# %%
figure, ax = drawing.canvas(10, 4.6)
for y, name in ((3.4, "1"), (2.4, "2"), (0.8, "N")):
    drawing.arrow(ax, (0.4, y), (2.2, y), rf"$\lambda_{name}$")
    drawing.buffer(ax, (2.9, y))
    drawing.arrow(ax, (3.6, y), (4.3, y))
drawing.label(ax, (2.9, 1.6), "⋮")
drawing.join(ax, (4.4, 2.1), 3.4, "synchronization")
draw_server(ax, 4.5, 2.1)
report.figure("fig2", figure, "Synchronization, then service.", schematic=True)

# %% [markdown]
# A finished product takes one item from every $n_j$, which changes no excess. So the synchronizer
# never notices the server, and the unmatched items form a finite Markov chain of their own. With
# three streams it has $3J^2 + 3J + 1$ states, and that is what `solve` solves. Here are three
# streams of rate 1, in front of a server of rate 1.5:

# %%
example = sq.Assembly([1, 1, 1], bound, 1.5).solve()
say(
    f"With J = {bound}, groups form at rate {example.throughput:.3f}, the *throughput*: the rule "
    f"costs {1 - example.throughput:.1%} of the output. On average, "
    f"{example.mean_unmatched[0]:.1f} items of each kind wait unmatched."
)

# %% [markdown]
# That chain grows as $J^{N-1}$. The paper's way out is to synchronize two inputs at a time, the
# slowest streams first, so that no stage has more than a few dozen states.


# %%
def draw_cascade(stages, width):
    """Each stage is a name, the label of its upper input, and the number of its new stream."""
    figure, ax = drawing.canvas(width, 2.2 + 0.7 * len(stages))
    x, y = 0.3, 0.9 + 0.7 * len(stages)
    for name, upper, stream in stages:
        drawing.arrow(ax, (x, y), (x + 2.6, y), upper)
        drawing.arrow(ax, (x + 1.1, y - 1.2), (x + 2.6, y - 1.2), rf"$\lambda_{stream}$")
        drawing.join(ax, (x + 2.7, y - 0.6), 1.8, name)
        x, y = x + 2.8, y - 0.6
    return figure, ax, x, y


# %%
stages = [("stage 1", r"$\lambda_1$", 2), ("stage 2", "pairs", 3), ("stage $N - 1$", "⋯", "N")]
figure, ax, x, y = draw_cascade(stages, 11)
drawing.arrow(ax, (x, y), (x + 2, y), "groups")
report.figure("fig3", figure, "Synchronization as a cascade of two-input stages.", schematic=True)

# %% [markdown]
# The pairs that leave a stage are not a Poisson stream. The paper stands in for them with a
# *Markov-modulated Poisson process* (MMPP): a Poisson stream whose rate switches between
# $\hat\lambda_1$ and $\hat\lambda_2$, leaving the first at rate $r_1$ and the second at rate $r_2$.
#
# We draw each state diagram from the matrices that the library computes with. The numbers 1 to 7 in
# the next three drawings are placeholders, which `symbols` turns into the names of the rates. An
# `mmpp` with one rate is a plain Poisson stream.

# %%
symbols = {1: r"$\lambda_1$", 2: r"$\lambda_2$", 3: r"$\lambda_3$", 4: "$r_1$", 5: "$r_2$"}
symbols |= {6: r"$\hat\lambda_1$", 7: r"$\hat\lambda_2$"}
modulated = mmpp([6.0, 7.0], leaving=(4.0, 5.0))

figure, ax = drawing.canvas(7, 2.2)
drawing.state_diagram(ax, modulated, {(2, 1.1): symbols[6], (5, 1.1): symbols[7]}, symbols)
report.figure("fig4", figure, "The MMPP. Each state shows its arrival rate.", schematic=True)

# %% [markdown]
# ## One stage
#
# With two Poisson inputs, a stage's whole state is the excess $e = n_1 - n_2$. It walks between
# $-J$ and $J$, and a pair leaves whenever it steps towards zero. The function `pair` builds this
# chain from a first input, the rate of the second, and the bounds.

# %%
stage = pair(mmpp([1.0]), 2.0, bounds=(3, 3))
places = {(7 + 2.1 * e, 1.1): f"${e}$" for e in stage.excess}
figure, ax = drawing.canvas(14, 2.2)
drawing.state_diagram(ax, stage.output, places, symbols)
caption = "The excess for two Poisson inputs and J = 3. At each dot a pair leaves."
report.figure("fig5", figure, caption, schematic=True)

# %% [markdown]
# In a later stage the first input is an MMPP, which doubles the states.

# %%
stage = pair(modulated, 3.0, bounds=(2, 2))
places = {(6.5 + 2.7 * e, y): f"${e}$" for y in (3.6, 1.0) for e in range(-2, 3)}
figure, ax = drawing.canvas(13, 4.6)
drawing.state_diagram(ax, stage.output, places, symbols)
caption = "The excess for an MMPP and a Poisson input and J = 2, with a row for each MMPP state."
report.figure("fig6", figure, caption, schematic=True)

# %% [markdown]
# ## The queue at the server
#
# The last stage feeds the server. Sort the states by *level*, the number $i$ of groups at the
# server, and let the row vector $x_i$ hold the long-run probabilities of level $i$, with an entry
# for each state of the stage. Three matrices hold the rates: $A_0$ up a level (the arrows with a
# dot), $A_2 = \mu I$ down a level, and $A_1$ within one. Each level is then the one before it times
# a fixed matrix $R$, which plays the part of $\rho$ in the law $(1 - \rho)\rho^i$ of the M/M/1
# queue:
#
# $$x_i = x_0 R^i, \qquad A_0 + R A_1 + R^2 A_2 = 0. \tag{5, 6}$$
#
# The paper finds $R$ by repeating
#
# $$R_{n+1} = -(A_0 + R_n^2 A_2)\,A_1^{-1}. \tag{7}$$


# %%
def iterates(down, local, up):
    """R_0 = 0, R_1, R_2 and so on until they settle, for the blocks A_2, A_1 and A_0."""
    inverse = np.linalg.inv(local)
    found = [np.zeros_like(up), -up @ inverse]
    while abs(found[-1] - found[-2]).max() > 1e-13 and len(found) < 10_000:
        found.append(-(up + found[-1] @ found[-1] @ down) @ inverse)
    return np.array(found)


# %% [markdown]
# The library finds $R$ by another method, cyclic reduction. We compare the two for a small stage,
# at three values of the server's *utilization*, the share of time that it is busy.

# %%
flow = pair(mmpp([1.0]), 1.0, bounds=(3, 3)).output
blocks = {load: flow.queue_blocks(flow.rate / load) for load in (0.5, 0.9, 0.99)}
iterated = {load: iterates(*blocks[load]) for load in blocks}
reduced = {load: qbd_rate_matrix(*blocks[load]) for load in blocks}
check = close([found[-1] for found in iterated.values()], list(reduced.values()), 1e-9)
report.claim("iteration", "Iteration (7) converges to R.", check, "(7)")

# %% [markdown]
# That line is a *verdict*, computed from the numbers. It shows what the paper printed, the case
# that agrees worst, and the tolerance. Between two exact routes we allow only for rounding.
#
# Since the chain crosses each level as often downwards as upwards, $R$ must pass a check, in which
# $\mathbf 1$ is a column of ones:
#
# $$R\,\mathbf 1 = A_0 \mathbf 1 / \mu. \tag{8}$$

# %%
row_sums = {load: up.sum(axis=1) * load / flow.rate for load, (_, _, up) in blocks.items()}
check = close(list(row_sums.values()), [matrix.sum(axis=1) for matrix in reduced.values()], 1e-9)
report.claim("check", "R passes the accuracy check (8).", check, "(8)")

# %%
figure, ax = subplots()
for load, found in iterated.items():
    steps = sorted({int(step) for step in np.geomspace(1, 4000, 100) if step < len(found)})
    errors = visible_error(found[steps].sum(axis=(1, 2)), row_sums[load].sum())
    ax.loglog(steps, errors, label=f"utilization {load}")
ax.set(xlabel="steps of iteration (7)", ylabel="relative error in check (8)", ylim=(2e-9, 1))
ax.minorticks_off()
ax.legend(loc="lower left")
report.figure("extra-iteration", figure, "The iteration slows down as the utilization nears 1.")

# %% [markdown]
# ## From a stage's output to an MMPP
#
# Look at Figure 5 again. Pairs leave at rate $\lambda_1$ while the excess is negative, at rate
# $\lambda_2$ while it is positive, and not at all while it is zero. This changing rate has a mean
# $m$, a variance $v$ and a skewness $\delta$. It also has a *time constant*, which says for how
# long it remembers its value:
#
# $$\tau = \int_0^\infty \operatorname{corr}\bigl(\text{rate at } 0,\ \text{rate at } t\bigr)\,dt.$$
#
# Let $Q$ be the walk's generator, $\pi$ its stationary law, and $\Lambda$ the diagonal matrix of
# those rates. For $J = 1$ its diagonal is $\lambda_1, 0, \lambda_2$. The paper shows that
#
# $$\tau = \frac1v\,\pi \Lambda\,(Q + \mathbf 1 \pi)^{-1} (\mathbf 1 \pi - I)\,\Lambda \mathbf 1.
#   \tag{23}$$

# %%
flow = pair(mmpp([1.0]), 1.1, bounds=(bound, bound)).output
moments, rates = flow.rate_moments(), flow.marked.sum(axis=1)
limit = np.outer(np.ones(len(rates)), flow.law)
area = np.linalg.solve(flow.generator.toarray() + limit, limit @ rates - rates)
tau = flow.law * rates @ area / moments.variance
check = close(tau, moments.time_constant, 1e-9, relative=True)
report.claim("time-constant", "(23) gives the time constant.", check, "(23)")

# %% [markdown]
# An MMPP has four parameters, so it can match those four numbers:
#
# $$r_1 = \frac{1}{\tau(1 + \eta)}, \quad r_2 = \eta\,r_1, \quad
#   \hat\lambda_1 = m + \sqrt{v/\eta}, \quad \hat\lambda_2 = m - \sqrt{v\eta}, \tag{24}$$
#
# where $\eta = 1 + \frac\delta2\bigl(\delta - \sqrt{4 + \delta^2}\bigr)$. Our scan garbles $\eta$,
# so the next verdict also tests our reading of it.


# %%
def fit(mean, variance, third_moment, time_constant):
    skewness = third_moment / variance**1.5
    eta = 1 + skewness / 2 * (skewness - math.sqrt(4 + skewness**2))
    high, low = mean + math.sqrt(variance / eta), mean - math.sqrt(variance * eta)
    r1 = 1 / (time_constant * (1 + eta))
    return mmpp([high, max(low, 0)], leaving=(r1, eta * r1))  # rounding can put low below 0


# %%
fitted = fit(*moments)
say(
    f"For streams of rates 1 and 1.1, the output has m = {moments.mean:.3f}, v = "
    f"{moments.variance:.3f} and τ = {moments.time_constant:.2f}. The fitted MMPP switches between "
    f"the rates {fitted.marked[0, 0]:.2f} and {fitted.marked[1, 1]:.2f}."
)

# %%
check = close(moments, fitted.rate_moments(), 1e-9, relative=True)
report.claim("fit", "The MMPP has the output's m, v, skewness and time constant.", check, "(24)")

# %% [markdown]
# ## The cascade for three streams
#
# Now we can join the pieces. The paper's method has five steps.
#
# 1. Solve stage I, which pairs streams 1 and 2.
# 2. Fit an MMPP to its output.
# 3. Solve stage II, which matches that MMPP with stream 3.
# 4. If stage I needs a lower bound, as explained below, lower it and start again.
# 5. Solve the queue at the server.
#
# The paper measures the stock by the excess at stage II, the pairs that wait there less the items
# of kind 3 that do:
#
# $$e_{II} = \min(n_1, n_2) - n_3.$$
#
# Its mean is negative even for equal rates, since pairs form more slowly than either stream flows.

# %%
figure, ax, x, y = draw_cascade([("stage I", r"$\lambda_1$", 2), ("stage II", "MMPP", 3)], 11.2)
draw_server(ax, x, y)
report.figure("fig7", figure, "The cascade for three streams.", schematic=True)


# %%
def stage_two(first_bound):
    """For three streams of rate 1, if stage I has this bound."""
    stage_one = pair(mmpp([1.0]), 1.0, bounds=(first_bound, first_bound))
    return pair(fit(*stage_one.output.rate_moments()), 1.0, bounds=(bound, bound))


# %% [markdown]
# One thing is lost. Pairs that wait at stage II should count against the bounds of streams 1 and 2,
# but stage I cannot see them. Step 4 *compensates*: it lowers the bound $\hat J$ of
# stage I, one at a time, until it leaves room for the mean number of those pairs,
#
# $$\hat J \le J - \bigl\lceil \mathbb E \max(e_{II}, 0) \bigr\rceil.$$
#
# This step is garbled in our scan. We keep $J$ at stage II, and compensate only if
# $\lambda_3 \le 1.1\,\lambda_1$, the range of Table 2. Of the readings that we tried, this one
# comes nearest to the printed tables.

# %%
first_bound = bound
while first_bound > max(1, bound - math.ceil(stage_two(first_bound).waiting(+1))):
    first_bound -= 1
say(f"Step 4 lowers the bound of stage I from {bound} to {first_bound}.")

# %% [markdown]
# In step 5, stage II feeds the server, here of rate 1.5. Let $\pi$ now be the law of stage II. The
# levels $x_i$ add up to $\pi$, so by (5) $x_0 = \pi(I - R)$, and at least $i$ groups are at the
# server with probability $\pi R^i \mathbf 1$. The sum of those over $i \ge 1$ is their mean number.

# %%
stage = stage_two(first_bound)
law, R = stage.output.law, qbd_rate_matrix(*stage.output.queue_blocks(1.5))
at_server = (law @ R @ np.linalg.inv(np.eye(len(R)) - R)).sum()
by_steps = law @ stage.excess, stage.output.rate, at_server

# %% [markdown]
# That is the whole method. The library's `approximate` does the same for any rates and any number
# of streams, and we use it from here on.

# %%
library = sq.Assembly([1, 1, 1], bound, 1.5).approximate()
check = close(by_steps, (library.mean_excess, library.throughput, library.mean_groups), 1e-9)
report.finding("steps", "The library's cascade follows the paper's steps.", check)

# %% [markdown]
# ## The paper's tables
#
# The paper sets its approximation beside a simulation, for the mean of $e_{II}$ and for the
# utilization. Streams 1 and 2 have equal rates, which we take as 1. The server's rate $\mu$ is
# $\lambda_3$ in Table 1, and 1 in the others.

# %%
MEASURES = {"excess": "mean_excess", "utilization": "utilization"}
paper = published("bonomi1987-tables").set_index(["table", "ratio", "bound"])
approximate, solve = functools.cache(sq.Assembly.approximate), functools.cache(sq.Assembly.solve)


def station(table, ratio, limit):
    return sq.Assembly([1, 1, ratio], limit, service_rate=ratio if table == 1 else 1)


# %% [markdown]
# To each printed row we add three numbers of our own: the cascade, a simulation and the exact
# value. The "printed error" is the gap between the paper's two columns. "Our error" is the gap
# between our cascade and the exact value. The paper takes its gap as a share of the approximate
# value, and we take ours as a share of the exact one, so the same gap can differ by a point or two.


# %%
@functools.cache  # the three tables share their first row
def three_routes(model):
    with warnings.catch_warnings():  # the tables show no delays, which settle more slowly
        warnings.filterwarnings("ignore", ".* too short for mean_(sojourn|groups|wait)")
        run = model.simulate(groups, seed=report.rng)
    return {"our approx.": approximate(model), "our simulation": run, "exact": solve(model)}


# %%
def table_row(name, case, results):
    printed = paper.loc[case] if case in paper.index else {}
    row = {"measure": name, "λ3/λ1": case[1], "J": case[2]}
    row["printed simulation"] = printed.get(f"{name}_simulated")
    row["printed approx."] = printed.get(f"{name}_approximated")
    row["printed error %"] = printed.get(f"{name}_error")
    row |= {route: result[MEASURES[name]] for route, result in results.items()}
    return row | {"our error %": 100 * abs(row["our approx."] / row["exact"] - 1)}


# %%
def show_table(number, settings, caption):
    results = {(number, *case): three_routes(station(number, *case)) for case in sorted(settings)}
    rows = [table_row(name, case, results[case]) for name in MEASURES for case in results]
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    formats = {column: ".1f" if "%" in column else ".4f" for column in table} | {"λ3/λ1": "g"}
    report.table(f"table{number}", table, caption, formats=formats)
    return {name: table[table["measure"] == name] for name in MEASURES}


# %%
table1 = show_table(1, [(ratio, bound) for ratio in ratios], "A faster third stream, with μ = λ3.")

# %% [markdown]
# As stream 3 gets faster, its stock fills up to the bound, and the error all but vanishes. Table 2
# looks closer at the hard case, that of nearly equal rates.

# %%
table2 = show_table(2, [(r, bound) for r in near_ratios], "Nearly equal rates, with μ = λ1.")

# %% [markdown]
# There the cascade understates both the size of the excess and the utilization. Table
# 3 varies the bound: a larger one buys output with stock.

# %%
table3 = show_table(3, [(1.0, limit) for limit in bounds], "Other bounds, with all rates equal.")

# %% [markdown]
# Everything below leans on the exact column, so we test it against our simulation, which shares no
# code with it. A simulation can only show that two numbers are *within a margin* of each other. The
# verdict names that margin as the error that it "notices". It must also reject a near miss: here,
# the exact values of a station with a rate 3% off.

# %%
rows = pd.concat([table["utilization"] for table in (table1, table2, table3)])
slower = {"arrivals 3% slow": 0.97 * rows["exact"]}
check = equivalent(rows["exact"], rows["our simulation"], 0.01, relative=True, control=slower)
report.finding("simulated-utilization", "Simulation confirms every exact utilization.", check)

# %%
rows = table1["excess"]
slower = [station(1, 0.97 * ratio, bound).solve().mean_excess for ratio in rows["λ3/λ1"]]
control = {"λ3 3% slow": slower}
check = equivalent(rows["exact"], rows["our simulation"], 0.03 * bound, control=control)
report.finding("simulated-excess", "Simulation confirms Table 1's exact excess, to 3% of J.", check)

# %% [markdown]
# Figures 8 and 9 draw Table 1. (The caption of Figure 8 is lost in our scan; by the text it shows
# the excess.) The routes lie close together, so a second panel shows each one's difference from the
# exact value.

# %%
grid = np.unique([*np.linspace(min(ratios), max(ratios), 11).round(9), *ratios])
exact_curve = [solve(station(1, ratio, bound)) for ratio in grid]
cascade_curve = [approximate(station(1, ratio, bound)) for ratio in grid]


# %%
def draw_points(ax, rows, baseline):
    ax.set_xlabel(r"$\lambda_3 / \lambda_1$")
    plot_estimates(ax, rows["λ3/λ1"], rows["our simulation"] - baseline, label="our simulation")
    for column, marker in (("printed simulation", "+"), ("printed approx.", "x")):
        if column in rows:
            points = rows["λ3/λ1"], rows[column] - baseline
            ax.plot(*points, marker, markersize=10, markeredgewidth=1.4, zorder=4, label=column)


# %%
def draw_table1(name, axis):
    exact, ours = (np.array([r[MEASURES[name]] for r in c]) for c in (exact_curve, cascade_curve))
    figure, (left, right) = subplots(1, 2)
    for ax, curve, points in ((left, 0, 0), (right, exact, table1[name]["exact"])):
        ax.plot(grid, exact - curve, label="exact")
        ax.plot(grid, ours - curve, label="our approximation")
        draw_points(ax, table1[name], points)
    left.set_ylabel(axis)
    right.set_ylabel("difference from exact")
    right.legend()
    return figure


# %%
figure = draw_table1("excess", r"mean excess $\mathbb{E}\,e_{II}$")
report.figure("fig8", figure, f"The excess for J = {bound} and μ = λ3. Bars are 95% intervals.")

# %%
figure = draw_table1("utilization", "utilization")
report.figure("fig9", figure, f"The utilization for J = {bound} and μ = λ3.")

# %% [markdown]
# ## Do we get the printed numbers?
#
# The next two sections judge the paper's own 19 rows, whatever the parameters above. For each we
# keep the printed values, our cascade, the exact value, and the *true error*: the printed "error %"
# worked out again, with the exact value in place of the paper's simulation.


# %%
def judged(name):
    rows = paper.filter(like=name).rename(columns=lambda column: column.split("_")[1])
    rows["ours"] = [approximate(station(*case))[MEASURES[name]] for case in rows.index]
    rows["exact"] = [solve(station(*case))[MEASURES[name]] for case in rows.index]
    return rows.assign(true_error=100 * abs(rows["exact"] / rows["approximated"] - 1))


printed = {name: judged(name) for name in MEASURES}

# %% [markdown]
# First, a sign. The text defines $e_{II}$ the other way round, as $n_3 - \min(n_1, n_2)$. That must
# be positive when stream 3 is twice as fast as the others, yet Table 1 is negative there. The
# tolerance is that row's printed error. A verdict is *corrected* if the claim fails as printed and
# holds once mended.

# %%
row = printed["excess"].loc[1, 2.0, 10]
check = close(row.simulated, -row.exact, row.error / 100, relative=True, correction=-row.simulated)
text = "The text defines the excess as n3 − min(n1, n2), but the tables show its negative."
report.claim("sign", text, check)

# %% [markdown]
# Does our cascade give the printed one? It is *reproduced* if it has the printed digits. It is
# *approximate* if in every row the two cascades are nearer to each other than the printed cascade
# is to the printed simulation; the verdict calls that wider tolerance "roughly". A miss here need
# not be the paper's fault: it may be our reading of the scan.

# %%
for (name, rows), digits in zip(printed.items(), (0.005, 0.000005), strict=True):
    reported = abs(rows.simulated - rows.approximated)
    check = close(rows.approximated, rows.ours, digits, roughly=reported)
    report.claim(f"approximation-{name}", f"Our cascade gives the printed {name}.", check)


# %%
def largest_gaps(rows):
    ours = rows.ours / rows.approximated - 1
    gaps = {
        "our cascade from the printed one": ours,
        "the same, from the ratio 1.2 on": ours.loc[1, 1.2:, :],
        "the printed simulation from the exact value": rows.simulated / rows.exact - 1,
    }
    return {label: 100 * gap.abs().max() for label, gap in gaps.items()}


gaps = pd.DataFrame({name: largest_gaps(rows) for name, rows in printed.items()})
report.table("extra-gaps", gaps.rename_axis("gap"), "The largest gaps, in %.", formats=".2f")

# %% [markdown]
# So we come near, but not to the digit. Our reading of step 4 cannot be the whole cause, since a
# small gap remains from the ratio 1.2 on, where that step is off. We have not found the rest. The
# paper does not say how long its simulations ran, so we give their gap and no verdict.
#
# The utilization misses in two rows that also disagree within the paper. Tables 1 and 2 share the
# ratios 1.05 and 1.1, and differ there only in $\mu$. Throughput is utilization times $\mu$, and it
# does not depend on $\mu$, so the two tables should imply the same value.

# %%
shared, approximated = np.array([1.05, 1.1]), printed["utilization"].approximated
first, second = approximated.loc[1, shared, 10].to_numpy() * shared, approximated.loc[2, shared, 10]
text = "Table 2's approximate throughput (published) equals Table 1's utilization × μ (computed)."
report.claim("throughput", text, close(second, first, 1e-5))

# %%
clash = pd.DataFrame({"λ3/λ1": shared, "Table 1": first, "Table 2": second.to_numpy()})
for label, on in (("ours, uncompensated", False), ("ours, compensated", True)):
    clash[label] = [approximate(station(2, r, 10), compensate=on).throughput for r in shared]
report.table("extra-throughput", clash, "The cascade's throughput, four ways.", formats=".4f")

# %% [markdown]
# Table 1 lies near the uncompensated cascade and Table 2 near the compensated one, so those two
# entries of Table 1 may have been computed without step 4. The scan is not to blame, since the
# printed errors of these rows agree with their entries. (Two smaller oddities: Table 2 shortens
# −2.0759 to −2.07, and the first row of Table 3 gives 2.7% for a gap of 2.3%.)
#
# ## How good is the method?
#
# The paper could measure its error only against its own simulation, whose noise then looks like
# error of the method. The exact values remove that noise, and leave the true error: the solid lines
# below.

# %%
figure, axes = subplots(1, 3, sharey=True)
figure.get_layout_engine().set(wspace=0.08)
for number, ax, level in zip((1, 2, 3), axes, ("ratio", "ratio", "bound"), strict=True):
    for (name, rows), color in zip(printed.items(), drawing.COLORS, strict=False):
        rows = rows.loc[number].reset_index()
        ax.plot(rows[level], rows.true_error, "o-", color=color, label=f"{name}, against exact")
        ax.plot(rows[level], rows.error, "x:", color=color, label=f"{name}, against its simulation")
    ax.set(title=f"Table {number}", xlabel="$J$" if number == 3 else r"$\lambda_3 / \lambda_1$")
axes[0].set_ylabel("error %")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
report.figure("extra-errors", figure, "The error of the printed approximation.")

# %% [markdown]
# The paper's account of the *size* of the error stands.

# %%
errors = {name: rows.true_error for name, rows in printed.items()}
text = "In Table 2 the worst error in the excess is about 13%."
report.claim("worst-excess", text, close(13, errors["excess"].loc[2].max(), 0.5))
text = "The error in the utilization never exceeds the largest that is printed, in %."
report.claim("worst-utilization", text, at_most(3.3, errors["utilization"], 0.05))

# %% [markdown]
# It also describes three *trends*. Errors are printed to a tenth of a percentage point, so we count
# an error as falling if each step lowers it by at least that much. First, the method should do
# better as the third stream pulls away, and the stages depend less on each other.

# %%
check = at_most(-0.1, np.diff(errors["excess"].loc[1, 1.1:, :]))
text = "From the ratio 1.1 on, the error in the excess falls (largest step, in points)."
report.claim("trend-ratio", text, check, "better and better")

# %% [markdown]
# Second, the error "seems" to fall as the bounds grow. It does for the utilization, which may be
# all that was meant. For the excess it grows, from 7.5% at $J = 5$ to 14.7% at $J = 25$. Each
# verdict shows the least favourable step: a positive one is a rise.

# %%
for name, error in errors.items():
    text = f"The error in the {name} falls as the bounds grow (largest step in Table 3, in points)."
    check = at_most(-0.1, np.diff(error.loc[3]))
    report.claim(f"trend-bound-{name}", text, check, "seems also to be decreasing")

# %% [markdown]
# Third, the paper sees a "clear trend" towards smaller errors within Table 2. A trend need not hold
# at each step, so we fit a line, and ask that its slope be two standard errors below zero.

# %%
for name, error in errors.items():
    table = error.loc[2, :, 10]
    (slope, _), covariance = np.polyfit(table.index, table, 1, cov=True)
    text = f"In Table 2 the error in the {name} falls with the ratio (slope / its standard error)."
    check = at_most(-2, slope / math.sqrt(covariance[0, 0]))
    report.claim(f"trend-near-{name}", text, check, "a clear trend")

# %% [markdown]
# The middle panel shows why the excess fails. Its true error does fall, up to the ratio 1.05. Then
# the rounding in step 4 moves $\hat J$ from 8 to 9, and the gain is lost in one jump. Is step 4
# worth having, then? We switch it off in our cascade, for the rows of Table 2.


# %%
def gain_from_compensation(name):
    """By how many points step 4 lowers the error of our cascade, in each row of Table 2."""
    rows = printed[name].loc[[2]]
    plain = [approximate(station(*case), compensate=False)[MEASURES[name]] for case in rows.index]
    return 100 * (abs(plain / rows.exact - 1) - abs(rows.ours / rows.exact - 1))


# %%
text = "In Table 2, compensation lowers the error in the excess (least gain, in points)."
report.claim("compensation", text, at_least(0.1, gain_from_compensation("excess")), "necessary")
text = "In Table 2, compensation raises the error in the utilization (least cost, in points)."
report.finding("compensation-cost", text, at_least(0.1, -gain_from_compensation("utilization")))

# %% [markdown]
# ## More streams
#
# The paper computes nothing past three streams, but makes two forecasts. The method will become
# worse as $N$ grows, and yet its error will stay within 10% unless the rates are nearly equal.
#
# To test them we must extend step 4: a stage's bounds fall by the mean number of groups that wait
# in *all* later stages, if the next stream is within 10% of the slowest. The excess is that of the
# last stage. We try two patterns of rates. In *steps*, each stream is faster than the one before by
# a gap. In *last*, only the last one is, as in Table 1.


# %%
def longer_cascade(pattern, gap, count):
    ahead = np.arange(count) if pattern == "steps" else np.arange(count) == count - 1
    model = sq.Assembly(1 + gap * ahead, bound, math.inf)  # no server is needed here
    exact, ours = model.solve(), model.approximate()
    scale = max(abs(exact.mean_excess), 0.01)  # two equal streams have no mean excess
    excess = exact.mean_excess, 100 * abs(ours.mean_excess - exact.mean_excess) / scale
    throughput = exact.throughput, 100 * abs(ours.throughput / exact.throughput - 1)
    return pattern, gap, count, *np.round([*excess, *throughput], 6) + 0.0


# %%
patterns = [("equal", 0.0), *itertools.product(("steps", "last"), (0.05, 0.2, 0.5))]
rows = [longer_cascade(*pattern, n) for pattern in patterns for n in sorted(set(stream_counts))]
columns = ["exact excess", "excess error %", "exact throughput", "throughput error %"]
longer = pd.DataFrame(rows, columns=["pattern", "gap", "streams", *columns])
caption = f"Our cascade's error for more streams, with J = {bound}."
report.table("extra-streams", longer, caption, formats=dict.fromkeys(columns[1::2], ".1f"))

# %%
apart = longer.query("gap >= 0.2 and streams > 3")
for pattern, rows in apart.groupby("pattern", sort=False):
    text = f"Past three streams the error is within 10% (pattern '{pattern}', gaps from 0.2)."
    report.claim(f"more-streams-{pattern}", text, at_most(10, rows.filter(like="error")))

# %% [markdown]
# The forecast of a worse method is tested where the stages depend most on each other, at equal
# rates. It holds for the throughput. In our extension the excess improves instead.

# %%
equal = longer.query("pattern == 'equal' and streams >= 3")
for name in ("throughput", "excess") if len(equal) > 1 else ():
    check = at_least(0.1, np.diff(equal[f"{name} error %"]))
    text = f"With equal rates, the error in the {name} grows with N (least step, in points)."
    report.claim(f"trend-streams-{name}", text, check, "worse as N becomes larger")

# %% [markdown]
# ## Delays
#
# The abstract says that delays follow easily from the last stage, but the paper reports none and
# promises no accuracy. They are a harder test, since a delay depends on how *regular* the flow of
# groups is, and not only on its rate. By *delay* we mean the time from a group's forming to the end
# of its assembly, and we choose the server's rate to give a set *load*, or utilization.


# %%
def loaded(ratio, load):
    throughput = solve(station(1, ratio, bound)).throughput
    return sq.Assembly([1, 1, ratio], bound, throughput / load)


# %%
def delay_row(load, ratio):
    model = loaded(ratio, load)
    row = {"load": load, "λ3/λ1": ratio, "approximation": model.approximate().mean_sojourn}
    row["Poisson flow"] = 1 / (model.service_rate * (1 - load))  # the M/M/1 queue
    stretch = np.clip(0.01 / (1 - load) ** 2, 0.25, 25)  # a busier server settles more slowly
    row["simulation"] = model.simulate(math.ceil(stretch * groups), seed=report.rng).mean_sojourn
    if bound <= 28:  # the limit of the exact solver for delays
        row["exact"] = model.solve().mean_sojourn
    truth = row.get("exact", row["simulation"].value)
    return row | {"error %": 100 * (row["approximation"] / truth - 1)}


# %%
delays = pd.DataFrame([delay_row(load, ratio) for load in delay_loads for ratio in sorted(ratios)])
caption = f"The mean delay for three streams and J = {bound}, and the error of the approximation."
report.table("extra-delay", delays, caption, formats={"error %": "+.1f"})
check = at_least(10, delays["error %"].max())
report.finding("delay", "The cascade can overstate the delay by over 10% (worst case).", check)

# %% [markdown]
# With the rates well apart, the cascade does worse than simply taking the flow as Poisson. A
# synchronizer's output is *more* regular than a Poisson flow: after each departure the excess is
# nearer zero, where no pair can leave, so a burst stops itself. An MMPP is always *less* regular
# than Poisson. The fit matches how the output's rate varies, but it loses that link between a
# departure and the next state. With nearly equal rates the cascade also understates the throughput,
# and the two errors partly cancel.
#
# ## Our experiment: service times that are not exponential
#
# The paper closes by suggesting general service times. How far do the excess and the delay move
# with their variability? We measure it by the *scv*, the variance over the squared mean: 0 for a
# constant time and 1 for an exponential one. We take three equal streams, Table 3's smallest bound,
# $J = 5$, and a load of 0.7.
#
# `sq.law` builds a time of a given mean and scv from exponential phases. Given such a law, an
# `Assembly` is solved and simulated as a general network. Neither route then takes it for granted
# that the synchronizer ignores the server.

# %%
node = sq.Assembly([1, 1, 1], 5, math.inf).solve()
mean_service, scvs = 0.7 / node.throughput, np.array([0.25, 0.5, 1, 3])
models = [sq.Assembly([1, 1, 1], 5, sq.law(mean_service, scv)) for scv in scvs]
exact = [model.solve() for model in models]
runs = [model.simulate(groups // 2, seed=report.rng) for model in models]

# %% [markdown]
# For the stock we take the unmatched items of one kind, which is its excess over the scarcest,
# $n_3 - \min(n_1, n_2, n_3)$. For the delay we add the Pollaczek–Khinchine formula, which would be
# exact if the groups formed a Poisson flow: the mean service time, times
# $1 + \frac{\text{load}}{1 - \text{load}}\,\frac{1 + \text{scv}}2$.

# %%
stock, simulated_stock = ([r.mean_unmatched[2] for r in route] for route in (exact, runs))
delay, simulated_delay = ([r.mean_sojourn for r in route] for route in (exact, runs))
poisson_delay = mean_service * (1 + 0.7 / (1 - 0.7) * (1 + scvs) / 2)

# %%
figure, (left, right) = subplots(1, 2)
for ax, curve, points in ((left, stock, simulated_stock), (right, delay, simulated_delay)):
    ax.plot(scvs, curve, label="exact")
    plot_estimates(ax, scvs, points)
right.plot(scvs, poisson_delay, label="Poisson flow")
left.set(xlabel="scv of the service time", ylabel="unmatched items of one kind", ylim=(0, 2.5))
right.set(xlabel="scv of the service time", ylabel="mean delay", ylim=0)
right.legend()
report.figure("extra-service", figure, "Variable service times, for J = 5 and a load of 0.7.")

# %% [markdown]
# For the stock this is a null result. Neither it nor $e_{II}$ moves at all: both are what they
# would be with no server. (The solver cuts the queue off, at an error near $10^{-8}$.)

# %%
found = [(result.mean_unmatched[2], result.mean_excess) for result in exact]
check = close((node.mean_unmatched[2], node.mean_excess), found, 1e-6)
report.finding("service-excess", "No excess depends on the variability of service.", check)

# %%
slower = {"λ3 3% slow": sq.Assembly([1, 1, 0.97], 5, math.inf).solve().mean_unmatched[2]}
check = equivalent(stock, simulated_stock, 0.03, relative=True, control=slower)
report.finding("service-stock", "Simulation confirms the stock at each scv of service.", check)

# %% [markdown]
# The delay is another matter. Its simulation gets noisier with the scv, and so the margin widens.

# %%
control = {"an scv a fifth lower": np.interp(0.8 * scvs, scvs, delay)}
check = equivalent(delay, simulated_delay, 0.015 * (1 + scvs), relative=True, control=control)
report.finding("service-delay", "Simulation confirms the delay at each scv of service.", check)

# %%
spared = poisson_delay - delay
say(
    f"From an scv of 0.25 to 3 the delay grows from {delay[0]:.2f} to {delay[-1]:.2f}, almost in a "
    f"straight line. The regular flow of groups keeps it {spared[0]:.2f} to {spared[-1]:.2f} below "
    f"that of a Poisson flow: {spared[0] / poisson_delay[0]:.0%} less for steady service, and "
    f"{spared[-1] / poisson_delay[-1]:.0%} less for erratic service."
)

# %% [markdown]
# ## Summary
#
# - The cascade is cheap and takes any number of streams. For stock and throughput it is at its best
#   when the rates are well apart. For delays it is at its worst there, above all at a high load.
# - Its formulas hold, and so do the paper's figures for the size of its error. Two of the trends
#   hold for the utilization but not for the excess. We come near the printed tables, not to the
#   digit.
# - Under this rule the stock does not depend on the server at all. The delays do.
# - Where the exact chain fits in memory, there is no longer a reason to approximate.

# %%
report.finish()

# %% [markdown]
# ## Things to try
#
# - Set `bound` to 2. What does so tight a rule cost in throughput?
# - Add 0.98 to `delay_loads`. Why does the error grow so fast?
# - Call `station(1, 1.2, 10).approximate(compensate=True)`. Is 1.1 the best cut-off for step 4?
# - In `stage_two`, replace the fitted MMPP by a Poisson stream of the same rate,
#   `mmpp([stage_one.output.rate])`. How much does the fit contribute?
