"""Seeded schedules of loss, repeats, delay, dropouts and restarts, on a fake clock.

Usage: python benchmarks/faults.py [SMALL_SCHEDULES [LARGE_SCHEDULES [UPLOAD_SCHEDULES]]]

Small schedules have 8 to 12 workers and vary everything. Large ones have 60 workers and the default
g, so that guardians have their usual margin. A broken invariant stops the run and names its seed.
Upload schedules use the method poplar, half of them with noise, and must all finish.
"""

import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.schedules import Outcome, Schedule
from support.uploads import UploadSchedule

DROPS = (0.1, 0.2, 0.3)
LARGE = {"workers": 60, "g": 8, "length": 1, "method": "full"}


def run(settings: dict, seed: int) -> Outcome:
    try:
        return Schedule(seed, DROPS[seed % 3], **settings).run()
    except Exception as error:
        error.add_note(f"seed {seed}, settings {settings}")
        raise


def run_uploads(seed: int) -> Outcome:
    try:
        return UploadSchedule(seed, noise=5 if seed % 2 else None).run()
    except Exception as error:
        error.add_note(f"upload schedule {seed}")
        raise


def main(small: int = 10_000, large: int = 300, uploads: int = 2_000) -> None:
    with ProcessPoolExecutor() as pool:
        restarts = sum(
            each.restarts for each in pool.map(run_uploads, range(uploads), chunksize=10)
        )
        print(f"{uploads:,} upload schedules, {restarts:,} restarts, all done")
        for name, count, settings in (("small", small, {}), ("large", large, LARGE)):
            outcomes = list(pool.map(partial(run, settings), range(count), chunksize=10))
            print(f"{count:,} {name} schedules, {sum(o.restarts for o in outcomes):,} restarts")
            for index, drop in enumerate(DROPS[:count]):
                part = outcomes[index::3]
                done = sum(outcome.state == "done" for outcome in part)
                print(
                    f"  dropout {drop:.0%}: {done:,} of {len(part):,} ({done / len(part):.1%}) done"
                )
            reasons = Counter(re.sub(r"\d+", "N", why) for o in outcomes for why in o.reasons)
            for reason, times in reasons.most_common():
                print(f"  {times:6,} {reason}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
