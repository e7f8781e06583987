"""A stand-in for an installed BBP: our own run_bbp.py and steps, empty programs, and tiny packages."""

import shutil
from pathlib import Path

from ..helpers import differenced, velocity, write_bbp, write_stations

STATIONS = {f"s{number}": (-118.0 + 0.02 * number**2, 34.0) for number in range(5)}
SOURCE = "MAGNITUDE = 6.73\nFAULT_LENGTH = 20\nFAULT_WIDTH: 27\nHYPO_ALONG_STK = 6\nHYPO_DOWN_DIP = 19.4\nSEED = 5\n"
PROGRAMS = ("jbsim-v2", "wcc2bbp", "integ_diff", "genslip-v5", "hb_high_v6")
REGION = """velmodel_name = Basin
velmodel_active_region = True
velmodel_code_gp = gp/basin.fk1d
velmodel_code_sdsu = sdsu/basin.txt
"""


def write(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def install_packages(root, monkeypatch):
    """Two events, of which NR has recordings."""
    write(root / "gf" / "Basin" / "basin_velmodel_config.txt", REGION)
    for label in ("NR", "LOMAP"):
        folder = root / "val" / label
        write(folder / "e.src", SOURCE)
        write_stations(folder / "e.stl", STATIONS)
        write(
            folder / "e_validation_config.txt",
            f"# An event\nevent_name = {label}\nevent_printname = The {label}\nevent_velocity_model = Basin\n"
            "event_cutoff = 85\nevent_gmpe_set = NGA-West2\n"
            "event_obs_path = obs\nevent_obs_format = acc_bbp\nevent_obs_corrections =\n"
            "p_codebase_all_source = e.src\np_codebase_all_stations = e.stl\n",
        )
    for seed, name in enumerate(STATIONS):
        write_bbp(root / "val" / "NR" / "obs" / f"{name}.bbp", differenced(velocity(seed), 0.02), units="cm/s/s")
    monkeypatch.setenv("BBP_GF_DIR", str(root / "gf"))
    monkeypatch.setenv("BBP_VAL_DIR", str(root / "val"))


def install_platform(root, monkeypatch):
    bbp = root / "bbp"
    shutil.copytree(Path(__file__).with_name("stand_in"), bbp / "comps")
    for program in (*(f"gp/bin/{name}" for name in PROGRAMS), "sdsu/bin/BBtoolbox.exe", "ucb/rotd50/rotd100"):
        write(bbp / "src" / program).chmod(0o755)
    for name in ("calTopo18.bf", "gshhs_h.txt"):
        write(bbp / "plot" / name)
    for name in ("gcc", "gfortran"):
        write(bbp / "src" / f"{name}.version")
    monkeypatch.setenv("BBP_DIR", str(bbp))
    install_packages(root, monkeypatch)
