"""Print the figures of the manual: python benchmarks/run.py [NAME ...]

It needs the extras `benchmark` and `gis`, about 10 GB of scratch space and, for all of it, three hours.
With BBP_SPATIALCORR_TEST_DATA set it uses real SDSU records and real sites; without, look-alikes.
The exit status is 1 if a target is missed.
"""

import sys
import tempfile
from pathlib import Path

import at_sites
import buildings
import calibrating
import cases
import conditioning
import durations
import events
import filtering
import inventories
import loss
import openquake_conditioning
import recorded
import sites

MODULES = (
    filtering,
    cases,
    calibrating,
    durations,
    recorded,
    loss,
    buildings,
    sites,
    at_sites,
    conditioning,
    openquake_conditioning,
    events,
    inventories,
)
ALL = {name: case for module in MODULES for name, case in module.CASES.items()}

if __name__ == "__main__":
    names = sys.argv[1:] or list(ALL)
    if unknown := [name for name in names if name not in ALL]:
        sys.exit(f"unknown benchmark {unknown[0]!r}. Choose from: {', '.join(ALL)}")
    print("| What | Measured | Target |\n|---|---|---|")
    missed = False
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            for what, measured, target, met in ALL[name](Path(scratch)):
                print(f"| {what} | {measured} | {target}{'' if met else ' **(missed)**'} |", flush=True)
                missed |= not met
    sys.exit(int(missed))
