"""Draws docs/report.png, the top of a report on simulated regions. It needs Chromium."""

import io
import shutil
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

import epiconvex as ec

DAYS = np.arange(120)
# Each region's R at the start and at the end, its peak of daily cases, and its population.
REGIONS = {
    "Harbour": (0.92, 1.25, 900, 1_400_000),
    "Lakes": (1.15, 0.99, 250, 800_000),
    "Highlands": (1.25, 0.78, 600, 650_000),
}


def main():
    cases = {}
    for seed, (name, (first, last, peak, _)) in enumerate(REGIONS.items()):
        R = first + (last - first) / (1 + np.exp((80 - DAYS) / 6))
        cases[name] = ec.simulate(
            R, peak=peak, weekly="france", form="instantaneous", serial_interval="delta", seed=seed
        ).cases
    report = ec.report(
        cases,
        serial_interval="delta",
        population={name: region[-1] for name, region in REGIONS.items()},
        title="Simulated cases",
    )
    with sync_playwright() as playwright:
        program = shutil.which("chromium") or shutil.which("chromium-browser")
        page = playwright.chromium.launch(executable_path=program).new_page()
        page.set_viewport_size({"width": 1000, "height": 800})
        page.set_content(report.html)
        first = page.locator("article").first.bounding_box()
        top = {"x": 0, "y": 0, "width": 1000, "height": first["y"] + first["height"] - 2}
        picture = Image.open(io.BytesIO(page.screenshot(clip=top, full_page=True)))
    picture.quantize(128, Image.Quantize.FASTOCTREE).save(
        Path(__file__).parents[1] / "docs/report.png", optimize=True
    )


if __name__ == "__main__":
    main()
