import os
import tempfile

# Set before anything imports NumPy or torch, and inherited by the commands that tests start.
_cache = tempfile.TemporaryDirectory(prefix="cbm-gym-tests-")
os.environ["CBM_GYM_CACHE"] = _cache.name
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def pytest_unconfigure():
    _cache.cleanup()
