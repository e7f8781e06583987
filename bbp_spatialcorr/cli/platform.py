"""platform and workflow."""

from __future__ import annotations

import sys
from argparse import REMAINDER, Namespace
from pathlib import Path

from ..errors import SpatialCorrError
from ..options import OPTIONS
from ..reporting import log
from .parsing import Commands, add_options, add_output, command, given_options, group


def add_commands(commands: Commands) -> None:
    actions = group(commands, "platform", "Make the step known to the Broadband Platform.", "platform install")
    parsers = [
        command(actions, "install", install, "Register the steps and the regression test.", "platform install"),
        command(actions, "uninstall", uninstall, "Restore BBP's files byte for byte.", "platform uninstall"),
        command(actions, "check", check, "Say what a run still needs.", "platform check"),
        command(
            actions, "run", run, "Start run_bbp.py without changing BBP.", "platform run -- -x workflow.xml -s 100"
        ),
    ]
    for parser in parsers:
        parser.add_argument("--bbp-dir", type=Path, metavar="DIR", help="the platform's folder (default $BBP_DIR)")
    for parser in parsers[:2]:
        parser.add_argument("--dry-run", action="store_true", help="show the changes, but make none")
    parsers[-1].add_argument("arguments", nargs=REMAINDER, metavar="-- ARGUMENTS", help="for run_bbp.py")

    actions = group(commands, "workflow", "Put the step into BBP workflow files.", "workflow add 100.xml --in-place")
    parser = command(
        actions,
        "add",
        add,
        "Add the step at the right place, or update it.",
        "workflow add 100.xml --output correlated.xml --report",
        "workflow add cluster_run/Xml --in-place --sigma 0.4",
    )
    parser.add_argument("paths", nargs="+", type=Path, metavar="XML", help="workflow files, or folders of them")
    add_output(parser, "PATH", "a file, or a folder if there are several", required=False)
    parser.add_argument("--in-place", action="store_true", help="rewrite the files themselves")
    parser.add_argument("--report", action="store_true", help="add SpatialCorrelationReport too")
    add_options(
        parser, (name for name in OPTIONS if name not in ("overwrite", "realizations", "quantity")), config=True
    )

    parser = command(
        actions,
        "template",
        template,
        "Write a ready-made workflow, with the file names of the installed packages filled in.",
        "workflow template validation_NR --output nr.xml",
        "workflow template scenario_SDSU --source quake.src --stations sites.stl --output quake.xml",
    )
    parser.add_argument("name", nargs="?", metavar="NAME", help="the template; leave it out to list them")
    parser.add_argument("--source", type=Path, metavar="FILE", help="a scenario's source file")
    parser.add_argument("--stations", type=Path, metavar="FILE", help="the station list (default: an event's own)")
    parser.add_argument("--region", metavar="NAME", help="a scenario's velocity model (default LABasin500)")
    add_output(parser, "FILE", "where to write it (default: print it)", required=False)


def install(args: Namespace, registered: bool = True) -> None:
    from ..broadband.installation import find_bbp
    from ..broadband.registration import set_registered

    diff = set_registered(find_bbp(args.bbp_dir), registered, args.dry_run)
    done = "Nothing was changed (--dry-run)." if args.dry_run else "Done."
    log.info("%s", f"{diff}\n{done}" if diff else f"Nothing to change: {'already' if registered else 'not'} installed.")


def uninstall(args: Namespace) -> None:
    install(args, registered=False)


def check(args: Namespace) -> int:
    from ..broadband.readiness import check

    findings = check(args.bbp_dir)
    for holds, line in findings:
        print(f"{'ok' if holds else 'MISSING':8}{line}")
    return int(not all(holds for holds, _ in findings))


def run(args: Namespace) -> None:
    from ..broadband.installation import find_bbp
    from ..broadband.registration import run_platform

    run_platform(find_bbp(args.bbp_dir), args.arguments[args.arguments[:1] == ["--"] :])


def add(args: Namespace) -> None:
    from ..broadband.workflow import add_to_workflows

    if args.in_place == (args.output is not None):
        raise SpatialCorrError("give either --output PATH or --in-place")
    options = given_options(args)
    options.pop("overwrite", None)
    add_to_workflows(args.paths, args.output, options, args.report, bool(args.overwrite))


def template(args: Namespace) -> None:
    from ..broadband.templates import filled_template, template_names
    from ..services.writing import write_files

    if args.name is None:
        print("\n".join(template_names()))
        return
    content = filled_template(args.name, args.source, args.stations, args.region)
    if args.output is None:
        sys.stdout.write(content.decode())
    else:
        write_files({args.output: content}, bool(args.overwrite))
        log.info("Wrote %s", args.output)
