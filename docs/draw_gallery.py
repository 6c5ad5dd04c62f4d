"""Run the examples, and keep their pictures in docs/pictures with few colours, which makes them small."""

import contextlib
import runpy
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent

with contextlib.chdir(DOCS / "pictures"):
    for script in sorted((DOCS.parent / "examples").glob("*.py")):
        runpy.run_path(str(script), run_name="__main__")
        name = f"{script.stem}.png"
        Image.open(name).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(name, optimize=True)
