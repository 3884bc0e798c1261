"""Stores the results of studies that test the papers' claims, in place of the stored ones.

    python scripts/store_study.py runs/studies/NAME ...

Each folder has the name of its file in baselines/studies/. Afterwards, run `edgemarl claims`.
"""

import argparse
from pathlib import Path

from edgemarl.claims.file import read_claims
from edgemarl.claims.storing import stored_text
from edgemarl.errors import InputError
from edgemarl.files import write_atomically
from edgemarl.harness.study.results import RESULTS, read_results
from edgemarl.resources import shipped

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("folders", nargs="+", type=Path, metavar="DIR")
for folder in parser.parse_args().folders:
    try:
        results = read_results(folder / RESULTS)
        if results.failures:
            raise InputError(f"{folder}: {len(results.failures):,} cells failed; repeat the study to retry them")
        text = stored_text(results, read_claims(shipped("baselines") / "claims" / f"{folder.name}.toml"))
        write_atomically(shipped("baselines") / "results" / f"{folder.name}.json", text, overwrite=True)
    except InputError as error:
        parser.error(str(error))
