"""Write the simulated readings that `cbm-gym fit example` uses, or a larger table like them."""

import argparse

from cbm_gym.commands.fit import EXAMPLE
from cbm_gym.fitting.example import example_csv
from cbm_gym.support.files import write_atomically

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pumps", type=int, default=12, help="each has 27 rows")
    parser.add_argument("--out", default=EXAMPLE)
    args = parser.parse_args()
    write_atomically(args.out, example_csv(args.pumps))
