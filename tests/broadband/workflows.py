"""Small workflow files. A module is its name, or its name and its arguments."""

SDSU = [
    ("Jbsim", "v.fk1d", "nr.src", "nr.srf", "nr.stl"),
    ("BBToolbox", "", "v.txt", "nr.src", "nr.srf", "nr.stl"),
    ("WccSiteamp", "nr.stl", "SDSU"),
    "RotD100",
    "GenHTML",
]
GP = [SDSU[0], "Hfsims", ("WccSiteamp", "nr.stl", "GP"), ("Match", "nr.stl"), "RotD100", "GenHTML"]
UCSB = [("Syn1D", "v", "nr.src", "nr.srf", "nr.stl"), ("WccSiteamp", "nr.stl", "UCSB"), "RotD100"]
EXSIM = [("ExSim", "nr.src", "p", "nr.stl"), "CopySeismograms", "SeismoSoil", "RotD100"]
IRIKURA = [SDSU[0], "IrikuraHF", "Match", "RotD100"]


def workflow_xml(modules, folder="$BBP_DATA_DIR/run"):
    lines = [
        "\t<BBP_Run_Specification>",
        f'\t\t<Scenario_Run input_station_file="{folder}/nr.stl"/>',
        "\t\t<BBP_Modules>",
    ]
    for module in modules:
        name, *arguments = (module,) if isinstance(module, str) else module
        staged = "".join(f"<file>{folder}/{each}</file>" for each in arguments if each.endswith((".src", ".stl")))
        hybrid = '<keyword_argument keyword="hybrid" type="bool">True</keyword_argument>' * name.endswith("+hybrid")
        lines += [
            f"\t\t\t<!-- about {name} -->",
            "\t\t\t<BBP_Module>",
            f"\t\t\t\t<name>{name.removesuffix('+hybrid')}</name>",
            f"\t\t\t\t<staged_files>{staged}</staged_files>",
            "\t\t\t\t<arguments>"
            + "".join(f'<argument type="str">{each}</argument>' for each in arguments)
            + "</arguments>",
            f"\t\t\t\t<keyword_arguments>{hybrid}</keyword_arguments>",
            "\t\t\t</BBP_Module>",
        ]
    return "\n".join([*lines, "\t\t</BBP_Modules>", "\t</BBP_Run_Specification>", ""])
