"""A stand-in for BBP's run_bbp.py: it writes a short SDSU validation workflow, or runs part of a workflow."""

import argparse
import os
import shutil
import sys
import traceback
from pathlib import Path
from xml.etree import ElementTree

import module

DATA, PACKAGES = Path(os.environ["BBP_DATA_DIR"]), Path(os.environ["BBP_VAL_DIR"])


def generate(answers, sim_id):
    _, event, method, *_ = Path(answers).read_text().splitlines()
    if method != "sdsu":
        sys.exit(f"the velocity model has no {method}")
    label = event.removeprefix("The ")
    steps = {
        "Genslip": ["v", "e.src", "e.srf"],
        "BBToolbox": ["", "v", "e.src", "e.srf", "e.stl"],
        "WccSiteamp": ["e.stl", "SDSU"],
        "RotD100": ["e.stl"],
        "GPGof": ["e.src", "e.stl"],
        "GenHTML": ["e.stl", "e.src"],
    }
    folder = f"$BBP_INSTALL_VAL/{label}"
    lines = ["<BBP_Run_Specification>", f'<Validation_Run input_station_file="{folder}/e.stl"/>', "<BBP_Modules>"]
    for name, arguments in steps.items():
        files = "".join(f"<file>{folder}/{each}</file>" for each in arguments if each in ("e.src", "e.stl"))
        typed = "".join(f'<argument type="str">{each}</argument>' for each in arguments)
        parts = f"<name>{name}</name><staged_files>{files}</staged_files><arguments>{typed}</arguments>"
        lines.append(f"<BBP_Module>{parts}</BBP_Module>")
    (DATA / "xml").mkdir()
    (DATA / "xml" / f"{sim_id}.xml").write_text("\n".join([*lines, "</BBP_Modules>", "</BBP_Run_Specification>"]))


def run(workflow, sim_id, first, last):
    for kind in ("indata", "tmpdata", "outdata", "logs"):
        (DATA / kind / str(sim_id)).mkdir(parents=True, exist_ok=True)
    shutil.copy(workflow, DATA / "outdata" / str(sim_id) / f"{sim_id}.xml")
    steps = list(ElementTree.parse(workflow).iter("BBP_Module"))
    names = [step.findtext("name") for step in steps]
    for step in steps[names.index(first or names[0]) : names.index(last or names[-1]) + 1]:
        for file in step.iter("file"):
            shutil.copy(file.text.replace("$BBP_INSTALL_VAL", str(PACKAGES)), DATA / "indata" / str(sim_id))
        arguments = [argument.text or "" for argument in step.iter("argument")]
        keywords = {keyword.get("keyword"): keyword.text for keyword in step.iter("keyword_argument")}
        try:
            getattr(module, step.findtext("name"))(*arguments, sim_id=sim_id, **keywords).run()
        except Exception:
            (DATA / "logs" / str(sim_id) / "fatal_error.log").write_text(traceback.format_exc())
            traceback.print_exc()
            sys.exit(253)


parser = argparse.ArgumentParser()
parser.add_argument("-g", action="store_true")
parser.add_argument("-s", "--sim-id", type=int)
for flags in (("-o", "--option-file"), ("-x", "--xml-file"), ("-r", "--resume"), ("-e", "--end")):
    parser.add_argument(*flags)
args = parser.parse_args()
if args.g:
    generate(args.option_file, args.sim_id)
else:
    run(args.xml_file, args.sim_id, args.resume, args.end)
