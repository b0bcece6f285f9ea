import os

# The tests run side by side, and threads that spin while they wait would only take each other's core.
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# glibc then keeps freed arrays for the next ones, and spares their page faults.
for name in ("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"):
    os.environ.setdefault(name, str(2**28))
