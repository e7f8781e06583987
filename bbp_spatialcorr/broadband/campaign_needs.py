"""What a campaign needs of the installation, checked before any run starts."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path

from .readiness import python_findings, version_finding

_GP = ("gp/bin/jbsim*", "gp/bin/wcc2bbp", "gp/bin/integ_diff")
# The main programs of each method, under BBP's src/.
METHOD_PROGRAMS = {
    "sdsu": (*_GP, "gp/bin/genslip*", "sdsu/bin/BBtoolbox.exe"),
    "gp": (*_GP, "gp/bin/genslip*", "gp/bin/hb_high*"),
    "exsim": ("uwo/bin/exsim*",),
    "ucsb": ("ucsb/bin/*",),
    "song": (*_GP, "gp/bin/hb_high*"),
    "irikura1": (*_GP, "irikura/bin/*", "gp/bin/hb_high*"),
    "irikura2": (*_GP, "irikura/bin/*"),
}
_MAP_DATA = ("plot/calTopo18.bf", "plot/gshhs_h.txt")
_LONGEST_OUTPUT = 150  # characters. BBP's programs take 256, and it adds folders and file names of its own
_SHELL_SPECIAL = re.compile(r"[^\w/.,+=@:-]", re.ASCII)


def unmet_needs(variables: Mapping[str, str], output: Path, method: str, plots: bool) -> list[str]:
    """A sentence for each thing that is lacking. `variables` are BBP_DIR and the packages' folders."""
    bbp = Path(variables["BBP_DIR"])
    unmet = []
    for folder in (str(output), *variables.values()):
        if special := _SHELL_SPECIAL.search(folder):
            unmet.append(
                f"BBP passes paths to a shell as they are, so it cannot work with the {special[0]!r} in {folder}"
            )
    if len(str(output)) > _LONGEST_OUTPUT:
        unmet.append(
            f"BBP's programs cut long paths short. Choose an output folder of at most {_LONGEST_OUTPUT} characters"
        )
    for pattern in (*METHOD_PROGRAMS[method], "ucb/rotd50/rotd100"):
        if not any(os.access(program, os.X_OK) for program in (bbp / "src").glob(pattern)):
            unmet.append(f"BBP's program src/{pattern} is not built. Run make in {bbp / 'src'}")
    for name in _MAP_DATA:
        if plots and not (bbp / name).is_file():
            unmet.append(f"BBP's maps need {bbp / name}, which is missing. Fetch it, or use --no-plots")
    # No workflow that BBP's builder writes by default has the SeismoSoil step.
    findings = [version_finding(bbp), *python_findings(bbp, sys.executable, unused=["PySeismoSoil"])]
    return unmet + [line for holds, line in findings if not holds]
