"""The command's flags and its help."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from napari_rosecdl.detection.limits import MAX_ATOMS

_FORMATS = "FITS, TIFF, CZI, ND2, MRC, DM4, Zarr, CSV, EDF and the other formats of the manual; or a folder of them"
_REVIEWS = "saved reviews (.rosecdl), or a folder of them"
_EXIT_CODES = """\
exit codes:
  0    every file was processed, with or without events
  1    some files were bad, and the rest were processed
  2    nothing was done: a wrong flag, model, lesson, backbone or scheduler
  3    an output could not be written, as on a full disk
  130  interrupted"""
_DETECT_EPILOG = f"""\
examples:
  rosecdl detect night1/*.fits --out found --regions
  rosecdl detect night1/*.fits --out found --masked --repaired
  rosecdl detect scans --out found --model good.rosecdl-model --mask --report
  rosecdl detect plate --out found --join-channels --label-files _masks --objects

The same command again skips the files that are done.

{_EXIT_CODES}"""
_FIT_EPILOG = f"""\
example:
  rosecdl fit good/*.tif --out good.rosecdl-model

{_EXIT_CODES}"""
_TEACH_EPILOG = f"""\
example:
  rosecdl teach reviews/*.rosecdl --out pores.rosecdl-lesson

{_EXIT_CODES}"""
_OUTPUTS = {"detect": "DIR", "fit": "MODEL", "teach": "LESSON"}
_EXTRAS = {
    "mask": "the outlier mask, as TIFF",
    "masked": "the image with its mask, as FITS that astropy's CCDData reads",
    "repaired": "the image with the events replaced by the reconstruction, as FITS",
    "report": "an HTML report with a picture of each event",
    "regions": "DS9 regions, in RA and Dec where there is a WCS",
    "rois": "ImageJ ROIs",
    "labels": "a TIFF with one integer for each event",
    "coco": "the events' masks and boxes, as COCO JSON",
    "objects": "a table of the cells or other objects, with their scores and measurements",
    "outlines": "the label image of those objects, as TIFF",
    "tracks": "a table with one row for each rare thing, followed through time or depth",
    "figure": "the gallery of the events, as PDF with a scale bar",
    "maps": "score, error and mask as Zarr, for data of any size",
}


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The options. `settings` holds those of `RoseCDL` that were given, and `extras` the outputs asked for."""
    parser = argparse.ArgumentParser(
        prog="rosecdl", description="Find what is rare in images and signals, with no labels.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('napari-rosecdl')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    detect = _add_command(commands, "detect", "Write a catalogue of the rare events in each file.", _DETECT_EPILOG)
    detect.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")
    detect.add_argument("--model", type=Path, help="compare each file with the controls of this saved model")
    detect.add_argument("--lesson", type=Path, help="score as this lesson from rosecdl teach says")
    detect.add_argument("--threshold", type=_between(0, math.inf), metavar="SCORE", help="the lowest score to report")
    detect.add_argument("--residual", action="store_true", help="run the residual pass, which sorts events by pattern")
    detect.add_argument("--scheduler", metavar="ADDRESS", help="do the tile work on this dask.distributed cluster")
    extras = detect.add_argument_group("further outputs for each file")
    for name, meaning in _EXTRAS.items():
        extras.add_argument(f"--{name}", dest="extras", action="append_const", const=name, default=[], help=meaning)
    extras.add_argument(
        "--cues",
        type=_names,
        metavar="A,B",
        help="the cues whose events --mask, --masked and --repaired take, or all; on a sky the last two take only "
        "hit,line unless given",
    )

    fit = _add_command(commands, "fit", "Learn what is normal from controls, for detect --model.", _FIT_EPILOG)
    fit.add_argument("--out", required=True, type=Path, metavar="MODEL", help="the file to save the model in")

    teach = _add_command(commands, "teach", "Learn from the verdicts of reviews, for detect --lesson.", _TEACH_EPILOG)
    teach.add_argument("--out", required=True, type=Path, metavar="LESSON", help="the file to save the lesson in")

    for command in (detect, fit):
        _add_data_flags(command)
        names = _add_settings(command)
    options = parser.parse_args(argv)
    options.settings = {name: getattr(options, name) for name in names if hasattr(options, name)}
    if options.settings.get("outlier_rule") == "none":
        options.settings["outlier_rule"] = None
    if options.settings.get("backbone") == "none":
        options.settings["backbone"] = None
    return options


def _add_command(commands: Any, name: str, summary: str, epilog: str) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name,
        help=summary,
        description=summary,
        usage=f"rosecdl {name} FILE... --out {_OUTPUTS[name]} [options]",
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_argument("files", nargs="+", metavar="FILE", help=_REVIEWS if name == "teach" else _FORMATS)
    command.add_argument("-q", "--quiet", action="store_true", help="print only problems")
    return command


def _add_data_flags(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("the data")
    group.add_argument("--axes", type=str.upper, help="a letter per dimension, as TYX, where the file's are wrong")
    group.add_argument("--part", type=int, metavar="N", help="use only this image or signal of each file, from 0")
    group.add_argument(
        "--channels",
        type=_names,
        metavar="A,B",
        help="use only these channels or table columns, by name or by number from 0",
    )
    group.add_argument(
        "--join-channels", action="store_true", help="read files named as a1_w1, a1_w2 as the channels of one image"
    )
    group.add_argument("--leave-out", type=Path, metavar="MASK", help="in every image, skip where this one is not 0")
    group.add_argument(
        "--label-files",
        type=_not_empty,
        metavar="ENDING",
        help="count your own objects: those of a1.tif are in a1_masks.tif or .png beside it, if ENDING is _masks",
    )


def _add_settings(command: argparse.ArgumentParser) -> list[str]:
    group = command.add_argument_group("settings, chosen from the data unless given")
    count = _or_auto(_between(0, math.inf, int))
    flags: dict[str, dict[str, Any]] = {
        "n_atoms": {"type": _or_auto(_between(0, MAX_ATOMS, int)), "metavar": "N", "help": "how many common patterns"},
        "atom_size": {"type": _or_auto(_size), "metavar": "SIZE", "help": "their size in samples, as 24 or 16x32"},
        "reg": {"type": _or_auto(_between(0, 1)), "help": "the sparsity weight, as a fraction of its largest value"},
        "outlier_rule": {"choices": ["mad", "zscore", "quantile", "none"], "help": "how learning trims outliers"},
        "outlier_level": {"type": _between(0, math.inf), "metavar": "LEVEL", "help": "the level of that rule"},
        "optimizer": {"choices": ["sls", "adam"], "help": "the dictionary step"},
        "solver": {"choices": ["auto", "greedy", "fista"], "help": "the sparse solver"},
        "device": {"help": "cpu, cuda, cuda:1 or mps"},
        "window_size": {"type": _or_auto(_size), "metavar": "SIZE", "help": "the size of a learning window"},
        "batch_size": {"type": count, "metavar": "N", "help": "windows per learning step"},
        "n_steps": {"type": count, "metavar": "N", "help": "learning steps"},
        "n_solver_steps": {"type": count, "metavar": "N", "help": "solver iterations"},
        "random_state": {"type": _between(-1, math.inf, int), "metavar": "SEED", "help": "the seed, 0 unless given"},
        "scene": {
            "choices": ["auto", "sky", "specimen"],
            "help": "what the images show, if not what their format says",
        },
        "backbone": {
            "metavar": "NAME",
            "help": "the pretrained network that compares an image's places: auto for a small one, which is downloaded "
            "once (47 MB, and 88 more for several controls); none; or a folder, or a name on the Hugging Face hub "
            "such as facebook/dinov2-small (90 MB)",
        },
    }
    for name, keywords in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, **keywords)
    return list(flags)


def _between(low: float, high: float, kind: Callable[[str], float] = float) -> Callable[[str], float]:
    """A parser of numbers above `low` and up to `high`."""

    def convert(text: str) -> float:
        try:
            number = kind(text)
        except ValueError:
            number = math.nan
        if not (low < number <= high and math.isfinite(number)):
            wanted = f"a whole number from {low + 1}" if kind is int else f"a number above {low}"
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}" + (f", up to {high}" * (high < math.inf)))
        return number

    return convert


def _not_empty(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("it is empty. Give what the labels' names add to the images', such as _masks")
    return text


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _size(text: str) -> Any:
    sides = tuple(map(_between(0, math.inf, int), re.split("[x×,]", text.lower(), maxsplit=1)))
    return sides[0] if len(sides) == 1 else sides


def _or_auto(convert: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda text: text if text == "auto" else convert(text)
