"""Runs the cells of a study in baselines/studies/ that its stored results lack, and stores them beside the others.

    python scripts/extend_study.py NAME [--again LABEL]...

Name with --again each method whose code or settings have changed. Afterwards, run `edgemarl claims`.
"""

import argparse
from pathlib import Path

from edgemarl.claims.storing import extend
from edgemarl.errors import InputError
from edgemarl.resources import shipped
from edgemarl.studies.running import default_study_folder, where_to_run

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("name", metavar="NAME")
parser.add_argument("--again", action="append", default=[], metavar="LABEL", help="replace this method's stored cells")
parser.add_argument("--workers", type=int, metavar="N", help="local processes; by default one a core")
parser.add_argument("--out", type=Path, metavar="DIR", help="the study's folder; by default runs/studies/NAME")
given = parser.parse_args()
try:
    workers = where_to_run(given.workers, None, "--")
    extend(shipped("baselines"), given.name, given.again, given.out or default_study_folder(given.name), workers, print)
except InputError as error:
    parser.error(str(error))
