"""Settings for every test: no windows, one BLAS thread, and the same examples on every run."""

import os

from hypothesis import settings
from threadpoolctl import threadpool_limits

# The environment reaches subprocesses and libraries yet to be loaded; threadpoolctl reaches those already loaded.
os.environ.update(MPLBACKEND="Agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
threadpool_limits(1)

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("repeatable")
