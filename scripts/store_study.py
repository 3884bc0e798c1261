"""Stores the results of studies that test the papers' claims, in place of the stored ones.

    python scripts/store_study.py runs/studies/NAME ...

Each folder has the name of its file in baselines/studies/. Afterwards, run `edgemarl claims`.
"""

import argparse
from pathlib import Path

from edgemarl.claims.storing import read_whole_results, store
from edgemarl.errors import InputError
from edgemarl.resources import shipped
from edgemarl.studies.results import RESULTS

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folders", nargs="+", type=Path, metavar="DIR")
for folder in parser.parse_args().folders:
    try:
        store(shipped("baselines"), folder.name, read_whole_results(folder / RESULTS))
    except InputError as error:
        parser.error(str(error))
