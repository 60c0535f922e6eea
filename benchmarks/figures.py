"""Draws the manual's pictures into docs/figures. Name pages to draw only those.

A page's examples are run as they stand, on their simulated data, and its picture is drawn from
their results. So a picture shows what a reader gets. Each drawing function below has the name of
its page, and its arguments are variables of that page's examples.
"""

import contextlib
import inspect
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from click.testing import CliRunner
from PIL import Image

import epiconvex as ec
from benchmarks import shared
from epiconvex._cli.main import main as run_command
from epiconvex._style.figures import BLUE, GREY, RED, date_axis, legend_above, new_figure

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NEEDS_A_SERVER = re.compile(r"epiconvex app|--scheduler")
TRUTH = {"color": "black", "linestyle": "--", "linewidth": 1.2}


def run_examples(page):
    """Runs a page's blocks in the current folder, and yields their variables after each."""
    text, variables = page.read_text(), {}
    # A reader has the gallery only in a clone, so only a page that says so may use it.
    if re.search(r"`models/` comes with a clone", text):
        shutil.copytree(ROOT / "models", "models")
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, page.name, "exec"), variables)
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("epiconvex") and not NEEDS_A_SERVER.search(line):
                result = CliRunner().invoke(run_command, shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, (line, result.output)
        yield variables


def draw_band(axes, table, label, color=RED):
    axes.plot(table["estimate"], color=color, label=label)
    axes.fill_between(table.index, table["lower95"], table["upper95"], color=color, alpha=0.2, lw=0)


def draw_R(axes, fit, label, color=RED):
    names = {"R": "estimate", "R_lower95": "lower95", "R_upper95": "upper95"}
    draw_band(axes, fit.table.rename(columns=names), label, color)
    axes.set_ylabel("reproduction number")
    date_axis(axes)


def draw_posterior(axes, draws, name):
    axes.hist(np.ravel(draws), 30, color=RED, alpha=0.6, label="posterior draws")
    axes.set(xlabel=name, yticks=[])


def beside_the_truth(fits, true_R):
    """A panel for each fit's R, with its limits."""
    figure, panels = new_figure("ab", (9, 3), sharey=True)
    for axes, color, (label, fit) in zip(panels, (BLUE, RED), fits.items(), strict=True):
        draw_R(axes, fit, label, color)
        axes.plot(fit.table.index, true_R, label="true R", **TRUTH)
        axes.label_outer()
        legend_above(axes)
    return figure


def readme(fits, closed):
    labelled = {f"{name}, with 95% limits": fit for name, fit in fits.items()}
    return beside_the_truth(labelled, 1.3 - 0.5 * closed)


def index(cases):
    return ec.example().plot(ec.fit(cases, "adaptive", holidays="FR"))


def command():
    return Path("out/fit.png")


def input_(fit):
    return fit.plot("curves")


def doubts(fit):
    return fit.plot("R")


def method(fit):
    return fit.plot()


def writing_a_model(cases, fit):
    fits = {"published, with its revision band": ec.fit(cases, holidays="FR"), "trend filter": fit}
    return beside_the_truth(fits, ec.example().table["true_R"])


def observations_and_priors(fit, positives):
    figure, (survey, share) = new_figure("aab", (9, 3))
    prevalence = 100 * fit.estimate.table("prevalence").set_axis(fit.table.index)
    draw_band(survey, prevalence[9:], "fitted, with 95% limits")  # Earlier sums lack some days.
    survey.plot(100 * positives / 4000, "o", color=GREY, markersize=4, label="survey")
    survey.set(ylabel="prevalence, %", ylim=(0, None))
    date_axis(survey)
    draw_posterior(share, fit.estimate.draws("found"), "share reported")
    share.axvline(0.3, label="truth", **TRUTH)
    legend_above(survey)
    legend_above(share)
    return figure


def covariates(fit, R):
    figure, (curve, effects) = new_figure("aab", (9, 3))
    draw_R(curve, fit, "R, with 95% limits")
    draw_band(curve, fit.estimate.table("baseline_R").set_axis(R.index), "baseline_R", BLUE)
    curve.plot(R, label="true R", **TRUTH)
    table = fit.estimate.table("effects")
    effects.hlines(table.index, table["lower95"], table["upper95"], color=RED, label="95% limits")
    effects.plot(table["estimate"], table.index, "o", color=RED, markersize=4)
    effects.plot([-0.5, 0.1], table.index, "|", color="black", markersize=11, label="truth")
    effects.set(xlabel="effect on log R", ylim=(1.6, -0.6))
    legend_above(curve)
    legend_above(effects)
    return figure


def comparing(comparison):
    return comparison.plot()


def studies(fit, sequenced):
    figure, (shares, advantage) = new_figure("aab", (9, 3))
    shares.plot(sequenced["new"] / 100, ".", color=GREY, markersize=4, label="sequenced")
    fitted = fit.estimate.table(lambda v: v.shares[:, 1]).set_axis(sequenced.index)
    draw_band(shares, fitted, "fitted, with 95% limits")
    shares.set_ylabel("share of the new variant")
    date_axis(shares)
    draw_posterior(advantage, fit.estimate.draws("advantage"), "its R over the old variant's")
    legend_above(shares)
    legend_above(advantage)
    return figure


def noise(noise):
    return noise.plot()


def uncertainty(revised, fit):
    fits = {"epiinvert, 95% revision band": revised, "adaptive, 95% posterior limits": fit}
    return beside_the_truth(fits, ec.example().table["true_R"])


def forecast(forecast):
    return forecast.plot()


def infections(joint):
    return joint.plot()


def nowcast(now, triangle):
    return now.plot(eventual=triangle)


def many_regions(joint):
    return joint.plot_departures()


def validation(simulation, fit):
    return simulation.plot(fit)


def from_r(EpiInvert_plot, res):
    return EpiInvert_plot(res, "R")


def architecture():
    """The diagram. Each box has its column, its row, its package and its job."""
    boxes = {
        "file": (0, 3, "a file", "counts, levels or\na history of reports"),
        "model": (0, 2, "presets, or your own", "terms, observations and\npriors, in CVXPY"),
        "data": (1, 3, "_data", "reads and cleans"),
        "binding": (1, 2, "_model", "binds the declaration\nto the data"),
        "problems": (2, 3, "_problems", "cases, streams, ratio,\nnowcast or regions"),
        "engine": (1, 1, "_engine", "minimises by\nconvex steps"),
        "solvers": (0, 1, "solvers", "our banded ones, or\nany through CVXPY"),
        "inference": (2, 1, "_inference", "scales, draws, evidence,\nchecks, continuation"),
        "result": (3, 1, "_problems", "the result: its table,\ndoubts and plot"),
        "studies": (3, 2, "_studies, _report", "forecasts, noise,\ncomparisons, the report"),
        "front": (3, 3, "_cli, _app, compat", "the front ends"),
    }
    arrows = [
        ("file", "data", ""),
        ("data", "problems", "Curve"),
        ("problems", "binding", "Frame"),
        ("model", "binding", "Model"),
        ("binding", "engine", "Program"),
        ("engine", "solvers", "a step"),
        ("engine", "inference", "minimum"),
        ("inference", "result", "Estimate"),
        ("result", "studies", "Fit, ..."),
        ("studies", "front", ""),
    ]
    figure, axes = plt.subplots(figsize=(11, 4.2), layout="constrained")
    axes.set(xlim=(-0.4, 3.4), ylim=(0.6, 3.4))
    axes.set_axis_off()
    patches = {}
    for key, (x, y, package, job) in boxes.items():
        colour = "#DCECF6" if package.startswith("_") else "#F0F0F0"
        box = plt.Rectangle((x - 0.35, y - 0.3), 0.7, 0.6, facecolor=colour, edgecolor=GREY)
        patches[key] = axes.add_patch(box)
        axes.text(x, y + 0.16, package, ha="center", va="center", weight="bold")
        axes.text(x, y - 0.09, job, ha="center", va="center", size=9.5)
    for start, end, label in arrows:
        tail, head = np.array(boxes[start][:2]), np.array(boxes[end][:2])
        style = {"arrowstyle": "->", "patchA": patches[start], "patchB": patches[end]}
        axes.annotate("", head, tail, arrowprops=style)
        level = tail[1] == head[1]
        place = (tail + head) / 2 + ((0, 0.1) if level else (0.17, 0))
        axes.text(*place, label, ha="center", va="center", size=9.5, style="italic")
    return figure


DRAWINGS = (
    readme, index, command, input_, doubts, method, writing_a_model, observations_and_priors,
    covariates, comparing, studies, noise, uncertainty, forecast, infections, nowcast, many_regions,
    validation, from_r, architecture,
)  # fmt: skip


def draw(name, drawing):
    """Runs a page's examples until the drawing's arguments exist, and saves a small picture."""
    page = ROOT / ("README.md" if name == "readme" else f"docs/{name}.md")
    wanted, variables = inspect.signature(drawing).parameters, {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for variables in run_examples(page):
            if wanted.keys() <= variables.keys():
                break
        source = drawing(*(variables[argument] for argument in wanted))
        if not isinstance(source, Path):
            figure, source = source, io.BytesIO()
            figure.savefig(source, format="png", dpi=90)
        picture = Image.open(source).convert("RGB")
    picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(shared.FIGURES / f"{name}.png", optimize=True)
    plt.close("all")


def main():
    drawings = {drawing.__name__.strip("_").replace("_", "-"): drawing for drawing in DRAWINGS}
    for name in set(sys.argv[1:]) - drawings.keys():
        sys.exit(f"There is no picture {name!r}. The pictures are {', '.join(drawings)}.")
    for name in sys.argv[1:] or drawings:
        print(f"\n# {name}")
        draw(name, drawings[name])


if __name__ == "__main__":
    main()
