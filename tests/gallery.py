"""Draws the pictures of docs/gallery.md from its own lines: python -m tests.gallery [NAME]..."""

import io
import re
import runpy
import sys
from contextlib import chdir
from tempfile import TemporaryDirectory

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


def scripts():
    """Find the pictures that a script in examples/ draws, in the order in which it does."""
    pattern = r"(?m)^((?:<img .*\n)+)\n```sh\npython (\S+)\n"
    return {
        ROOT / script: [PAGE.parent / name for name in re.findall('src="([^"]+)"', images)]
        for images, script in re.findall(pattern, PAGE.read_text(encoding="utf-8"))
    }


def run_lines(lines):
    """Run a picture's lines from the project's root, and return their axes."""
    names = {"mcsec": mcsec}
    with chdir(ROOT):
        exec(lines, names)
    return names["ax"]


def save(figure, path):
    content = io.BytesIO()
    figure.savefig(content, dpi=240)
    plt.close(figure)
    Image.open(content).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    wanted = set(sys.argv[1:])
    for path, lines in examples().items():
        if path.stem in wanted or not wanted:
            save(run_lines(lines).figure, path)
    for script, paths in scripts().items():
        if script.stem in wanted or not wanted:
            with TemporaryDirectory() as folder, chdir(folder):
                runpy.run_path(str(script), run_name="__main__")
            for number, path in zip(plt.get_fignums(), paths, strict=True):
                save(plt.figure(number), path)
