"""The header of an exported FITS image: the source's own cards, with a WCS and a unit that astropy can read."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning
from astropy.wcs import WCS

from napari_rosecdl.io.dataset import Dataset

# These say how the source was stored, which the new file says for itself.
_STORAGE = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|NEXTEND|[PG]COUNT|GROUPS|INHERIT|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM"
)
_LOOKUP_TABLES = re.compile(r"(CPDIS|CPERR|DP|D2IM|D2IMDIS|D2IMERR)\d(\..*)?|D2IMEXT|D2IMERR|NPOLEXT|AXISCORR")
_WCS = re.compile(
    r"WCSAXES|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CNPIX|PPO|AMD[XY])\d+|(CD|PC|PV|PS)\d+_\d+|(A|B|AP|BP)_\w+"
    r"|L(ON|AT)POLE|RADE(C)?SYS|EQUINOX|EPOCH|PLT(RA|DEC)\w+"
)
# Cameras and pipelines spell units in ways that astropy, which minds letter case, does not know.
_UNIT_SPELLINGS = {
    **dict.fromkeys(["adu", "adus", "dn", "data number", "data value"], "adu"),
    **dict.fromkeys(["count", "counts", "cts"], "count"),
    **dict.fromkeys(["electron", "electrons", "e", "e-"], "electron"),
    **dict.fromkeys(["s", "sec", "second"], "s"),
    **dict.fromkeys(["pixel", "pix"], "pixel"),
    **dict.fromkeys(["nanomaggy", "nanomaggies"], "nanomaggy"),
    "jy": "Jy",
    "beam": "beam",
    "sr": "sr",
}
_SAME_PLACE_DEGREES = 1e-7


def sound_cards(header: Any) -> Any:
    """A copy with the faults mended that astropy can mend, and without the cards that it could not write."""
    cards = []
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        for card in map(copy, header.cards):
            with suppress(fits.VerifyError, ValueError):
                card.verify("silentfix+ignore")
                if card.image.isascii() and card.image.isprintable():
                    cards.append(fits.Card.fromstring(card.image))
        return fits.Header(cards)


def without_storage(header: Any) -> Any:
    cards = sound_cards(header)
    _remove(cards, _STORAGE)
    return cards


def stored_shape(dataset: Dataset) -> tuple[int, ...] | None:
    """The shape in the source's header, axes of length one included, if the data still has it."""
    if dataset.header is None:
        return None
    shape = tuple(dataset.header.get(f"NAXIS{number}") for number in range(dataset.header.get("NAXIS", 0), 0, -1))
    return shape if _squeezed(shape) == _squeezed(dataset.data.shape) else None


def source_cards(dataset: Dataset, *, with_tables: bool) -> tuple[Any, list[Any]]:
    """The cards that describe the data, and the extensions that hold the lookup tables of its WCS."""
    header = without_storage(dataset.header or fits.Header())
    if dataset.wcs is None:
        if stored_shape(dataset) is None:
            _remove(header, _WCS, _LOOKUP_TABLES)
        return header, []
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        primary, *tables = dataset.wcs.to_fits(relax=True)
        _remove(header, _LOOKUP_TABLES)
        # The source's own cards are kept if they can be, since astropy would rewrite CD as PC and round them.
        is_kept = stored_shape(dataset) is not None and _agrees(header, dataset.wcs)
        if not is_kept:
            _remove(header, _WCS)
        for card in primary.header.cards:
            is_table = _LOOKUP_TABLES.fullmatch(card.keyword)
            if with_tables if is_table else not is_kept and not _STORAGE.fullmatch(card.keyword):
                header.remove(card.keyword, ignore_missing=True)
                header.append(card)
    return header, tables if with_tables else []


def make_unit_readable(header: Any) -> None:
    """`CCDData.read` refuses a file whose `BUNIT` is absent or unknown to astropy."""
    given = str(header.get("BUNIT") or "").strip()
    if not given:
        header["BUNIT"] = "adu", "assumed, since the source names no unit"
        return
    parts = [part.strip() for part in given.split("/")]
    usual = "/".join(_UNIT_SPELLINGS.get(part.lower(), part) for part in parts)
    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        known = (
            text
            for text in (usual, given)
            if not isinstance(units.Unit(text, parse_strict="silent"), units.UnrecognizedUnit)
        )
        header["BUNIT"] = unit = next(known, "")
    if unit != given:
        header["OBUNIT"] = given, "BUNIT of the source"


def _squeezed(shape: Sequence[Any]) -> list[Any]:
    return [side for side in shape if side != 1]


def _remove(header: Any, *kinds: re.Pattern[str]) -> None:
    for index in reversed(range(len(header))):
        if any(kind.fullmatch(header.cards[index].keyword) for kind in kinds):
            del header[index]


def _agrees(header: Any, wcs: Any) -> bool:
    """Whether the header's WCS is the dataset's, which its owner may have replaced."""
    plain = wcs.deepcopy()
    plain.cpdis1 = plain.cpdis2 = plain.det2im1 = plain.det2im2 = None
    probes = [0, 100, 0], [0, 0, 100]
    try:
        places = [each.pixel_to_world_values(*probes) for each in (WCS(header, naxis=2), plain)]
    # wcslib raises many kinds of exception.
    except Exception:
        return False
    return np.allclose(places[0], places[1], rtol=0, atol=_SAME_PLACE_DEGREES, equal_nan=True)
