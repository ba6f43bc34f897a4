"""A fitted model as plain values and arrays, for files."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection import limits
from napari_rosecdl.detection.dictionary.atoms import Dictionary, Measured
from napari_rosecdl.detection.dictionary.settings import check_dictionary
from napari_rosecdl.detection.domains import DOMAINS
from napari_rosecdl.detection.model import RoseCDL
from napari_rosecdl.detection.normal.normal import Normal
from napari_rosecdl.errors import RoseCDLError

_HAS_OBJECTS = {"objects": True, "lattice": False, "texture": False}


def _plain(value: Any) -> Any:
    if isinstance(value, str | None):
        return value
    return str(value) if np.asarray(value).dtype == object else np.asarray(value).tolist()


def to_state(model: RoseCDL) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Fields that JSON can hold, and arrays."""
    dictionary = model._dictionary
    fields = {
        "settings": {name: _plain(value) for name, value in model.get_params().items()},
        "layout": "objects" if dictionary.has_objects else "texture",
        "reg": dictionary.reg,
        "history": list(dictionary.history),
        "taught": dictionary.taught,
        "repeats": dictionary.repeats,
        "period": dictionary.period,
        "order": dictionary.order,
    }
    if (measured := dictionary.measured) is not None:
        fields["measured"] = measured._replace(offset=measured.offset.tolist())._asdict()
    arrays = {"atoms": dictionary.atoms, "channel_scale": dictionary.channel_scale}
    if dictionary.cell_mix is not None:
        arrays["cell_mix"] = dictionary.cell_mix
    if model._normal is not None:
        fields["normal"], own = model._normal.to_state()
        arrays |= {f"normal/{name}": values for name, values in own.items()}
    return fields, arrays


def from_state(fields: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> RoseCDL:
    try:
        settings = {name: tuple(v) if isinstance(v, list) else v for name, v in fields["settings"].items()}
        dictionary = Dictionary(
            np.array(arrays["atoms"], np.float32, order="C"),
            np.array(arrays["channel_scale"], float),
            _HAS_OBJECTS[fields["layout"]],
            float(fields["reg"]),
            # A signal's atoms are saved with one row.
            DOMAINS[1 if arrays["atoms"].shape[2:3] == (1,) else 2].tuning,
            tuple(map(float, fields["history"])),
            int(fields["taught"]),
            _measured(**fields["measured"]) if "measured" in fields else None,
            bool(fields.get("repeats", True)),
            int(fields.get("period", 0)),
            float(fields.get("order", 1)),
            np.array(arrays["cell_mix"], np.float32) if "cell_mix" in arrays else None,
        )
        own = {name.removeprefix("normal/"): values for name, values in arrays.items() if name.startswith("normal/")}
        normal = Normal.from_state(fields["normal"], own) if "normal" in fields else None
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise RoseCDLError(f"The model is incomplete ({error}). Fit and save it again.") from error
    if not _is_sound(dictionary):
        raise RoseCDLError("The model's atoms are damaged or past the limits. Fit and save it again.")
    check_dictionary(dictionary.atoms.shape)
    return RoseCDL().set_params(**settings)._with_dictionary(dictionary, normal)


def _measured(checksum: int, offset: list[float], lam: float, reg: float | None) -> Measured:
    return Measured(int(checksum), np.array(offset, float), float(lam), reg)


def _is_sound(dictionary: Dictionary) -> bool:
    atoms, scale, measured = dictionary.atoms, dictionary.channel_scale, dictionary.measured
    mix = dictionary.cell_mix
    return bool(
        atoms.ndim == 4
        and len(atoms) <= limits.MAX_ATOMS
        and 0 < atoms.shape[1] <= limits.MAX_CHANNELS
        and min(dictionary.size) > 0
        and dictionary.length <= dictionary.tuning.largest_atom
        and np.allclose(np.square(atoms, dtype=float).sum(axis=(1, 2, 3)), 1, atol=0.01)
        and scale.shape == atoms.shape[1:2]
        and (np.isfinite(scale) & (scale > 0)).all()
        and 0 <= dictionary.period <= limits.MAX_SIGNAL_ATOM_SIZE * (dictionary.size[0] == 1)
        and (mix is None or (mix.shape == scale.shape and np.isfinite(mix).all()))
        and 0 <= dictionary.taught <= len(atoms)
        and (measured is None or (measured.offset.shape == scale.shape and np.isfinite(measured.offset).all()))
        and (measured is None or 0 < measured.lam < np.inf)
    )
