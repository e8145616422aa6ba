import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from testkit.simulation import simulate
from testkit.simulation.network import FAULTS

CHUNK = 250


def pin(cores):
    """Only one of a schedule's threads runs at a time, and they hand over fastest on one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {cores.get()})


def main(count, first=0):
    seeds, seen, violations = range(first, first + count), Counter(), {}
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [0, 1]
    free = multiprocessing.Queue()
    for core in cores:
        free.put(core)
    with ProcessPoolExecutor(len(cores), initializer=pin, initargs=[free]) as pool:
        for more, found in pool.map(
            simulate, [seeds[n : n + CHUNK] for n in range(0, count, CHUNK)]
        ):
            seen, violations = seen + more, found | violations
    calls = sorted({key[0] for key in seen if isinstance(key, tuple)})
    print(f"{'':<28}" + "".join(f"{fault:>13}" for fault in FAULTS))
    for call in calls:
        print(f"{call:<28}" + "".join(f"{seen[call, fault]:>13}" for fault in FAULTS))
    seen["faults"] = sum(seen[call, fault] for call in calls for fault in FAULTS)
    print()
    for name in sorted(key for key in seen if isinstance(key, str)):
        print(f"{seen[name]:>10}  {name}")
    print(f"\n{count} schedules, {len(violations)} kinds of violation")
    for violation, seed in violations.items():
        print(f"  seed {seed}: {violation}")
    sys.exit(bool(violations))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
