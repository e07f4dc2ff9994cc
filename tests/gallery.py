"""Draws the pictures of docs/gallery.md from its own lines: python -m tests.gallery [NAME]..."""

import io
import re
import sys
from contextlib import chdir

import matplotlib.pyplot as plt
from PIL import Image

import mcsec
from tests.checks import ROOT

PAGE = ROOT / "docs" / "gallery.md"


def examples(language="py|python"):
    """Find the lines of each picture, by its path."""
    pattern = rf'(?ms)^<img src="([^"]+)"[^\n]*\n\n```(?:{language})\n(.*?)^```'
    found = re.findall(pattern, PAGE.read_text(encoding="utf-8"))
    return {PAGE.parent / name: lines for name, lines in found}


def run_lines(lines):
    """Run a picture's lines from the project's root, and return their axes."""
    names = {"mcsec": mcsec}
    with chdir(ROOT):
        exec(lines, names)
    return names["ax"]


if __name__ == "__main__":
    for path, lines in examples().items():
        if path.stem in sys.argv[1:] or not sys.argv[1:]:
            content = io.BytesIO()
            run_lines(lines).figure.savefig(content, dpi=240)
            plt.close("all")
            Image.open(content).convert("RGB").quantize(128).save(path, optimize=True)
