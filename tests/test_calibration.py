"""A quick, seeded version of ``make calibration``."""

import pytest
from calibration import LOADS, MODELS, coverage
from scipy import stats

SEEDS = 40


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("name", MODELS)
def test_intervals_cover_or_the_run_warns(name, load):
    warned, covered = coverage(MODELS[name](LOADS[load]), 2000, SEEDS)
    for measure, hits in covered.items():
        silent_misses = int((~hits & ~warned).sum())
        assert stats.binomtest(silent_misses, SEEDS, 0.05, "greater").pvalue > 2e-4, measure
    if load == "moderate":
        assert warned.mean() <= 0.1  # warning always would be no way to pass
