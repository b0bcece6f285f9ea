import os

# The tests run side by side, and threads that spin while they wait would only take each other's core.
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
