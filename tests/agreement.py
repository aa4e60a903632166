"""The statistical assertion that the simulation tests share."""

import numpy as np

# With 20 or more replications, a correct simulator strays this far less than once in 4,000 checks.
STANDARD_ERRORS = 4.5


def assert_agrees(estimate, exact):
    """The estimate is within STANDARD_ERRORS of the exact value, and tight enough to tell."""
    error = np.abs(estimate.value - np.asarray(exact))
    assert np.all(error <= STANDARD_ERRORS * estimate.standard_error + 1e-12), (estimate, exact)
    assert np.all(estimate.standard_error <= 0.05 * np.max(np.abs(exact)) + 0.005), estimate
