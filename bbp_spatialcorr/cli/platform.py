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
        actions, "template", template, "Print or copy a template.", "workflow template validation_NR -o nr.xml"
    )
    parser.add_argument("name", nargs="?", metavar="NAME", help="leave it out to list them")
    add_output(parser, "FILE", "where to copy it", required=False)


def install(args: Namespace, registered: bool = True) -> None:
    from ..broadband.registration import find_bbp, set_registered

    diff = set_registered(find_bbp(args.bbp_dir), registered, args.dry_run)
    done = "Nothing was changed (--dry-run)." if args.dry_run else "Done."
    log.info("%s", f"{diff}\n{done}" if diff else f"Nothing to change: {'already' if registered else 'not'} installed.")


def uninstall(args: Namespace) -> None:
    install(args, registered=False)


def check(args: Namespace) -> int:
    from ..broadband.registration import check

    findings = check(args.bbp_dir)
    for holds, line in findings:
        print(f"{'ok' if holds else 'MISSING':8}{line}")
    return int(not all(holds for holds, _ in findings))


def run(args: Namespace) -> None:
    from ..broadband.registration import find_bbp, run_platform

    run_platform(find_bbp(args.bbp_dir), args.arguments[args.arguments[:1] == ["--"] :])


def add(args: Namespace) -> None:
    from ..broadband.workflow import add_to_workflows

    if args.in_place == (args.output is not None):
        raise SpatialCorrError("give either --output PATH or --in-place")
    options = given_options(args)
    options.pop("overwrite", None)
    add_to_workflows(args.paths, args.output, options, args.report, bool(args.overwrite))


def template(args: Namespace) -> None:
    from ..broadband.workflow import read_template, template_names
    from ..services.writing import write_files

    if args.name is None:
        print("\n".join(template_names()))
    elif args.output is None:
        sys.stdout.write(read_template(args.name).decode())
    else:
        write_files({args.output: read_template(args.name)}, bool(args.overwrite))
