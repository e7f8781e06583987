"""Ways in which editors, Windows and web pages change a text file without changing what it says."""

import re

SAVINGS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Latin-1 comment": lambda text: f"# Cañada, 34°\n{text}".encode("latin-1"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(r" +", "\t", text).encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "indented comments": lambda text: text.replace("\n", "\n   # note\n").encode(),
    "trailing comments": lambda text: text.replace("\n", "  # note\n").encode(),
    "no final newline": lambda text: text.rstrip("\n").encode(),
    "pasted": lambda text: text.replace(" ", "\u00a0").replace("-", "\u2212").encode(),
}
