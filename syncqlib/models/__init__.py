"""The queueing models, one to a module, each with its compiled kernels beside it."""
