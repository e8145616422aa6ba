import tracemalloc


def peak_bytes(work):
    """The most that Python held at once for `work()`, over all threads."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
