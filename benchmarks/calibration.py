"""Prints the calibration of the honest value, the near-best region and the verdict."""

import argparse

from dtr_core.study.calibration import calibrate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=400)
    parser.add_argument("--estimators", default="nAIPW,nAGCW,nABCW")
    options = parser.parse_args()
    print(calibrate(options.estimators.split(","), options.data_sets).round(4).to_csv(index=False))


if __name__ == "__main__":
    main()
