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
# # A worked study: the cheapest buffers for a kitting cell
#
# A cell puts together gearbox kits from a housing, a shaft and a bag of bearings. Each part arrives
# at random into a rack of its own, and a part that finds its rack full is sent back. The line needs
# 50 kits an hour. Rack places cost money, and a housing takes far more room than a bag.
#
# How large should the racks be? And does the answer survive once the cell sits in the real line?

# %%
import matplotlib.pyplot as plt
import pandas as pd

import syncqlib as sq

PARTS = ["housing", "shaft", "bearings"]
SUPPLY = [56.0, 60.0, 70.0]  # parts an hour
PLACE_COST = [90, 40, 10]  # a rack place, per month
KITTING_RATE = 75.0  # kits an hour, while all parts are at hand
TARGET = 50.0  # kits an hour

# %% [markdown]
# ## A first guess
#
# Every supply is above the target, and so is the kitting rate. Four places each seems ample.

# %%
guess = sq.Kitting(SUPPLY, 4, KITTING_RATE).solve()
print(f"{guess.throughput:.1f} kits an hour")
print(f"A part is missing {guess.blocking_probability:.0%} of the time.")

# %% [markdown]
# It is not. Parts are turned away in the good minutes, and are then missing in the bad ones.
#
# ## Search all designs
#
# An exact solution takes a few milliseconds, so we can afford to try every design in a range. With
# `store="racks.jsonl"`, an interrupted search would resume where it stopped.


# %%
def design(housing, shaft, bearings, seed):
    places = [housing, shaft, bearings]
    cost = sum(count * price for count, price in zip(places, PLACE_COST, strict=True))
    return {"cost": cost, "throughput": sq.Kitting(SUPPLY, places, KITTING_RATE).solve().throughput}


designs = sq.sweep(
    design, {"housing": range(3, 11), "shaft": range(3, 13), "bearings": range(3, 13)}
)
feasible = designs[designs["throughput"] >= TARGET].sort_values(
    ["cost", "throughput"], ascending=[True, False]
)
feasible[[*PARTS, "cost", "throughput"]].head().round(2)

# %% [markdown]
# The best design lies inside the range that we searched, so the range was wide enough. The picture
# shows what the last few kits an hour cost.

# %%
best = feasible.iloc[0]
places = [int(best[part]) for part in PARTS]
frontier = designs.groupby("cost")["throughput"].max().cummax()

ax = sq.plot(designs, "cost", "throughput", color="0.75", marker=".", label="a design", zorder=1)
ax.step(frontier.index, frontier, where="post", label="the best for the money")
ax.axhline(TARGET, color="0.3", linestyle=":", label="target")
ax.plot(best["cost"], best["throughput"], "o", color="black", label=f"cheapest: {places}")
ax.set(xlabel="cost of the racks per month", ylabel="kits an hour")
ax.legend(loc="lower right")
plt.show()

# %% [markdown]
# Before buying racks, check the choice by another route.

# %%
cell = sq.Kitting(SUPPLY, places, KITTING_RATE)
runs = {"exact": cell.solve(), "simulated": cell.simulate(200_000, seed=1)}
sq.compare(**runs, measures=["throughput", "loss_probability"]).round(3)

# %% [markdown]
# ## The line around the cell
#
# In the plant, housings come off a mill and shafts off a lathe. Finished kits are assembled and
# tested, and one in ten goes back for rework.
#
# One thing changes in this model. A network's join matches parts at once, so its racks hold only
# *unmatched* parts, and complete kits queue in front of the kitting bench. In `Kitting`, parts keep
# their rack places until their kit is finished. The network therefore has more room.


# %%
def plant(racks, assembly_rate=70.0):
    return sq.Network(
        servers={
            "mill": 80,
            "lathe": 80,
            "bench": KITTING_RATE,
            "assemble": assembly_rate,
            "test": 90,
        },
        joins={"racks": dict(zip(PARTS, racks, strict=True))},
        arrivals={"mill": SUPPLY[0], "lathe": SUPPLY[1], "racks.bearings": SUPPLY[2]},
        routes={
            "mill": {"racks.housing": 1},
            "lathe": {"racks.shaft": 1},
            "racks": {"bench": 1},
            "bench": {"assemble": 1},
            "assemble": {"test": 1},
            "test": {"assemble": 0.1},
        },
    )


plant(places).draw()
plt.show()

# %% [markdown]
# With unlimited racks the network has an exact solution, which is the limit of what racks can buy.
# With finite ones we simulate 2,000 hours, ten times.

# %%
unlimited = plant([None] * 3).solve()
simulated = plant(places).simulate(2000, seed=1)
lines = {"unlimited racks": unlimited, "our racks": simulated}
sq.compare(**lines, measures=["throughput", "mean_number"]).round(1)

# %% [markdown]
# The target is met, with the help of that queue of complete kits. But look at the assembly station.
# Rework sends it a ninth more than the cell makes, and it has the line's longest queue. How
# much would a faster station save?


# %%
def stock(assembly_rate, seed):
    run = plant(places, assembly_rate).simulate(2000, seed=seed)
    return {"at assembly": run.mean_number["assemble"], "kits an hour": run.throughput["racks"]}


faster = sq.sweep(stock, {"assembly_rate": [66, 70, 80, 90]}, seed=1)
pd.DataFrame(faster, columns=["assembly_rate", "at assembly", "kits an hour"]).round(1)

# %% [markdown]
# ## What we would report
#
# - Equal racks are the wrong shape. Places should go where they are cheap or where supply is tight.
# - The output is set by the racks. A faster assembly station cuts stock, and adds no kits.
# - The models take arrivals and work as exponential. A steadier plant needs fewer places, so the
#   design errs on the safe side unless deliveries come in batches.
