"""Prints how near clean days come to each limit.

Run it as `python -m tests.simulators.bed.survey SEEDS DAYS`.

For each site and seed, DAYS days in a row in each of the four seasons.
"""

import sys
from collections import defaultdict
from datetime import date, timedelta

import numpy as np

from tests.simulators.bed.judged import scratch_database, site_on
from tests.simulators.bed.readings import SITES


def survey(seeds, days):
    by_rule, total = defaultdict(list), 0
    for name, location in SITES.items():
        for seed in range(seeds):
            with scratch_database() as database:
                site = site_on(database, location, seed=seed)
                for offset in (91 * season + n for season in range(4) for n in range(days)):
                    day = date(2011, 1, 1) + timedelta(91 * seed // seeds + offset)
                    total += 1
                    for check in site.judged(day).checks:
                        by_rule[check.rule.name].append(check)
                        if check.failed:
                            print(name, seed, day, check.describe(), flush=True)
    print(f"{total} days. Rule, checks evaluated, failed, value nearest the limit, limit:")
    for rule, checks in by_rule.items():
        values = [check.value for check in checks if not np.isnan(check.value)]
        nearest = (max if "<" in checks[0].rule.comparison else min)(values, default=np.nan)
        failed = sum(check.failed for check in checks)
        print(f"{rule:36}{len(values):6}{failed:4}{nearest:10.2f}  {checks[0].rule.requirement}")


if __name__ == "__main__":
    survey(*map(int, sys.argv[1:]))
