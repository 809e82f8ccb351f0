"""Write the simulated readings that `cbm-gym fit example` uses."""

from cbm_gym.commands.fit import EXAMPLE
from cbm_gym.fitting.example import example_csv
from cbm_gym.support.files import write_atomically

if __name__ == "__main__":
    write_atomically(EXAMPLE, example_csv())
