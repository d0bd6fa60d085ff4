"""What the benchmarks share."""

import resource
import time


def timed(work, repeats=1):
    """The shortest of some runs in seconds, and the result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def report(name, value):
    print(
        f"  {name}: {value:.3g}" if isinstance(value, float) else f"  {name}: {value}", flush=True
    )
