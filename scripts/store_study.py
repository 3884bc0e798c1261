"""Stores the results of studies that test the papers' claims, in place of the stored ones.

    python scripts/store_study.py runs/studies/NAME ...

Each folder has the name of its file in baselines/studies/. Afterwards, run `edgemarl claims`.
"""

import argparse
from pathlib import Path

from edgemarl.claims.file import read_claims
from edgemarl.claims.storing import read_whole_results, stored_text
from edgemarl.errors import InputError
from edgemarl.files import write_atomically
from edgemarl.resources import shipped
from edgemarl.studies.results import RESULTS

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folders", nargs="+", type=Path, metavar="DIR")
for folder in parser.parse_args().folders:
    try:
        results = read_whole_results(folder / RESULTS)
        text = stored_text(results, read_claims(shipped("baselines") / "claims" / f"{folder.name}.toml"))
        write_atomically(shipped("baselines") / "results" / f"{folder.name}.json", text, overwrite=True)
    except InputError as error:
        parser.error(str(error))
