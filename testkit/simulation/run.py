"""Run many schedules."""

from collections import Counter

from testkit.simulation.schedule import Schedule
from testkit.simulation.tenants import TenantSchedule


def simulate(seeds):
    """Returns what happened, and the first seed to show each kind of violation."""
    seen, violations = Counter(), {}
    for seed in seeds:
        for kind in (Schedule, TenantSchedule) if seed % 5 == 0 else (Schedule,):
            schedule = kind(seed).run()
            seen += schedule.seen
            for each in schedule.violations:
                violations.setdefault(each, seed)
    return seen, violations
