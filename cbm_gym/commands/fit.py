"""`cbm-gym fit`: turn inspection readings into a scenario file."""

import argparse
import itertools
import shlex
from pathlib import Path

from cbm_gym.commands.output import Output
from cbm_gym.commands.table_flags import add_table_arguments, layout_of, table_path
from cbm_gym.model.copulas import FAMILIES
from cbm_gym.model.processes import PAPER_PROCESSES
from cbm_gym.support.checks import choice, shown
from cbm_gym.support.files import check_folder
from cbm_gym.support.formatting import to_digits

_COSTS = {
    "inspection": "one inspection",
    "corrective": "replacing a failed system",
    "downtime": "a failed system, per unit of time",
    "setup": "setting up preventive maintenance",
    "preventive": "maintaining one component",
}
_PLAIN_OPTIONS = (
    *("scale", "process", "copula", "falls", "spread", "identical", "count", "seed"),
    *("k", "interval", "discount_rate", "substep"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA.csv", help="a CSV or Excel file, or 'example' (simulated pumps)")
    add(
        "--threshold",
        metavar="L",
        required=True,
        action="append",
        help="the reading at which a component fails: 10, or for each, bearing=10,seal=4",
    )
    add("--out", metavar="FILE", type=Path, help="the scenario file (default: DATA.toml, here)")
    add("--plot", metavar="FILE", help="a png, svg or pdf file, or 'none' (default: beside --out)")

    add = parser.add_argument_group("the model").add_argument
    add(
        "--new-level",
        metavar="Y",
        action="append",
        help="the reading of a new component, in the forms of --threshold; the wear from time 0 "
        "to a unit's first reading then counts (default: estimated from the first readings)",
    )
    add(
        "--scale",
        default="auto",
        metavar="auto|none|POWER",
        help="the power of the reading in which wear is steady; 0 is the logarithm",
    )
    add("--process", help=f"{', '.join(PAPER_PROCESSES)} (default: the least AIC)")
    add("--copula", help=f"{', '.join(FAMILIES)} (default: the least BIC)")
    add("--falls", default="auto", help="what falling readings are: auto, real, noise or repairs")
    add(
        "--spread",
        default="auto",
        metavar="auto|steps|lives",
        help="which scatter the written process matches; auto takes that of the lives where units "
        "differ in rate, or where the fit of the steps misses the observed times",
    )
    add("--identical", action="store_true", help="fit one process to all components")
    add("--substep", type=float, metavar="H", help="the sub-step, at which a copula is calibrated")
    add("--seed", type=int, default=0, help="for calibration and for ties between readings")

    add = parser.add_argument_group("not in the data (placeholders unless given)").add_argument
    add("--count", type=int, default=1, metavar="N", help="copies of a lone component (default 1)")
    add("--k", type=int, help="how many components must work")
    add("--interval", type=float, metavar="T", help="the time between inspections")
    add("--discount-rate", type=float, metavar="R", help="per unit of time")
    for name, what in _COSTS.items():
        add(f"--{name}-cost", type=float, metavar="C", help=f"the cost of {what}")
    add("--repair-perfect", type=float, metavar="P", help="the probability that maintenance renews")
    add("--repair-a", type=float, metavar="A", help="otherwise it removes a Beta(A, B) share")
    add("--repair-b", type=float, metavar="B", help="the second parameter of that Beta law")

    add_table_arguments(parser)


def run(args: argparse.Namespace) -> Output:
    from cbm_gym.fitting.fitting import fit
    from cbm_gym.fitting.report.summary import summary

    data = table_path(args.data)
    _check_outputs(data, args.out, args.plot)
    result = fit(
        data,
        _per_component("threshold", args.threshold),
        new_level=args.new_level and _per_component("new-level", args.new_level),
        **vars(layout_of(args)),
        costs={name: getattr(args, f"{name}_cost") for name in _COSTS},
        repair={name: getattr(args, f"repair_{name}") for name in ("perfect", "a", "b")},
        **{name: getattr(args, name) for name in _PLAIN_OPTIONS},
    )
    out = args.out or _free_name(data.stem, result.to_toml())
    result.save(out)
    plot = None if args.plot == "none" else Path(args.plot or out.with_name(f"{out.stem}-fit.png"))
    if plot:
        from cbm_gym.fitting.report.plot import fit_figure
        from cbm_gym.plotting.style import save_figure

        save_figure(fit_figure(result), plot)

    # Where growth is steady, the cost has several dips, the last at one inspection in a life.
    life = min(component.life for component in result.components)
    step = to_digits(life / 25, 1)
    intervals = f"{step:g}:{round(life / step) * step:g}:{step:g}"
    then = f"Next:\n  cbm-gym solve {shlex.quote(str(out))} --intervals {intervals}"
    if flags := [found.where for found in result.assessments if found.where]:
        then = (
            "It POOLS unlike groups, so do not plan on it. Next:\n"
            f"  repeat this command for the group that you run, as with {flags[0]}"
        )
    text = f"{summary(result)}\n\nWrote {out}{f' and {plot}' if plot else ''}. {then}"
    return Output(text, result.to_dict() | {"file": str(out), "plot": plot and str(plot)})


def _per_component(flag: str, texts: list[str]) -> list[float] | dict[str, float]:
    """From "10" or "10,4" a list, and from "bearing=10,seal=4" a dict."""
    # A flag with one name is left whole, so that the name may hold a comma.
    items = [
        item for text in texts for item in ([text] if text.count("=") == 1 else text.split(","))
    ]
    try:
        if all("=" in item for item in items):
            return {name: float(value) for name, _, value in (i.rpartition("=") for i in items)}
        return [float(item) for item in items]
    except ValueError:
        raise ValueError(
            f"--{flag} is {shown(' '.join(texts))}; it must be a number with a decimal point, "
            "or one for each component, as in 10,4 or bearing=10,seal=4"
        ) from None


def _check_outputs(data: Path, out: Path | None, plot: str | None) -> None:
    if out and out.exists() and data.exists() and out.samefile(data):
        raise ValueError(f"--out is {shown(str(out))}, the data itself; name another file")
    if out and out.is_dir():
        raise ValueError(f"--out is {shown(str(out))}, a folder; name a file to write")
    check_folder("the folder of --out", out.parent if out else Path())
    if plot not in (None, "none"):
        choice("the extension of --plot", Path(plot).suffix.lstrip("."), ("png", "svg", "pdf"))
        check_folder("the folder of --plot", Path(plot).parent)


def _free_name(stem: str, content: str) -> Path:
    """Without --out, a scenario whose placeholders the user has filled in is never replaced."""
    names = (Path(f"{stem}{f'-{i}' if i > 1 else ''}.toml") for i in itertools.count(1))
    return next(
        path for path in names if not path.exists() or path.read_bytes() == content.encode()
    )
