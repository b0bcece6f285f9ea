"""Prints the speed and memory figures, each against a yardstick measured in the same run."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks import core, dashboard, from_file, practice, shapes, visits, what_if
from benchmarks.common import SIDEBAR_LABELS, data_environment, show_header

PER_DATA_SET = {
    "loops": core.against_loops,
    "scaling": core.scaling,
    "server": dashboard.server_cost,
    "browser": dashboard.browser_time,
}
ONCE = {
    "reading": from_file.reading,
    "start": from_file.start_up,
    "real": from_file.real_studies,
    "search": shapes.speed,
    "practice": practice.speed,
    "visits": visits.speed,
    "harm": what_if.speed,
    "harm_page": dashboard.what_if_time,
    "censored": from_file.censored_times,
    "memory": core.memory,
    "study": core.study_rate,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*PER_DATA_SET, *ONCE], default=[*PER_DATA_SET, *ONCE])
    parts = parser.parse_args().only
    data_environment()
    show_header()
    # Linear algebra takes one thread on both sides. Both readers of a large CSV use every core.
    with threadpool_limits(1):
        for part in parts:
            if part in ONCE:
                ONCE[part]()
            for name in SIDEBAR_LABELS if part in PER_DATA_SET else ():
                PER_DATA_SET[part](name)


if __name__ == "__main__":
    main()
