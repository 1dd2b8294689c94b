#!/usr/bin/env python3
"""Draws the small pictures of docs/gallery.md, each from the last state of a shipped problem.

pip install pillow
cargo build --release
python3 scripts/make_gallery.py
"""

import subprocess
import tempfile
import tomllib
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "docs" / "images" / "gallery"
SIZE = (300, 240)

# Where another output says more than the first field.
SHOWN = {"beach": "level", "gray-scott": "v", "kelvin-helmholtz": "dye", "random-rock": "speed"}


def draw(problem: Path) -> None:
    name = SHOWN.get(problem.stem) or next(iter(tomllib.loads(problem.read_text(encoding="utf-8"))["field"]))
    with tempfile.TemporaryDirectory() as results:
        command = [ROOT / "target" / "release" / "convolt", "run", problem, "--out", results]
        subprocess.run([*map(str, command), "--set", "output.formats=['png']"], check=True, stdout=subprocess.DEVNULL)
        last = max([*Path(results).glob(f"{name}.png"), *Path(results).glob(f"{name}_[0-9]*.png")])
        picture = Image.open(last).convert("RGB")
    picture.thumbnail(SIZE, Image.Resampling.LANCZOS)
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(FOLDER / f"{problem.stem}.png", optimize=True)


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for path in sorted((ROOT / "configs").glob("*.toml")):
        draw(path)
