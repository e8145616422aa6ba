"""Drive the real receiver and rotation code through seeded schedules of copies, retries and faults.

schedule.py has the senders and the promises, operator.py the changes of secret, recovery.py
the scheduled functions, routing.py the router, and network.py the faults.

    python -m testkit.simulation COUNT [FIRST_SEED]
"""

from collections import Counter

from testkit.simulation.schedule import Schedule


def simulate(seeds):
    """Returns what happened, and the first seed to show each kind of violation."""
    seen, violations = Counter(), {}
    for seed in seeds:
        schedule = Schedule(seed).run()
        seen += schedule.seen
        for each in schedule.violations:
            violations.setdefault(each, seed)
    return seen, violations
