"""What `fit` learns of ordinary data beside its atoms, and its form as plain values and arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_rosecdl.detection.features.descriptors import Describer
from napari_rosecdl.detection.normal.bank import Bank
from napari_rosecdl.detection.normal.fixtures import Fixtures
from napari_rosecdl.detection.normal.look_alikes import OrdinaryPlaces, Usual
from napari_rosecdl.detection.normal.objects import ObjectBank
from napari_rosecdl.detection.normal.threshold import Reach


@dataclass(frozen=True, eq=False)
class Normal:
    ordinary: OrdinaryPlaces
    usual: Usual
    """The distances of the fitted images' places to their look-alikes, in other images if there are any."""
    level: float
    """How striking their structure is as a rule, in standard deviations."""
    reach: Reach
    sample_checksum: int | None
    """If one image was fitted. A search of that same image has no controls."""
    fixtures: Fixtures | None = None
    objects: ObjectBank | None = None

    def to_state(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        describer = self.ordinary.describer
        fields: dict[str, Any] = {
            "network": describer.network,
            "zoom": describer.zoom,
            "token_step": describer.token_step,
        }
        fields |= {"level": self.level, "reach": list(self.reach), "sample_checksum": self.sample_checksum}
        fields["fixtures"] = self.fixtures and self.fixtures.to_state()
        arrays = {"places": self.ordinary.places, "usual": np.array(self.usual)}
        for n, bank in enumerate(self.ordinary.banks):
            arrays |= {f"bank{n}/{name}": values for name, values in bank._asdict().items()}
        if self.objects is not None:
            arrays |= {f"objects/{name}": np.array(values, float) for name, values in self.objects._asdict().items()}
        return fields, arrays if describer.atoms is None else arrays | {"small_atoms": describer.atoms}

    @classmethod
    def from_state(cls, fields: Mapping[str, Any], arrays: Mapping[str, Any]) -> Normal:
        """Raises Python's own errors at a damaged state, for the caller to put into words."""
        network, atoms = fields["network"], arrays.get("small_atoms")
        describer = Describer(
            network and str(network),
            atoms if atoms is None else atoms.astype(np.float32),
            fields["zoom"],
            fields.get("token_step", 0),
        )
        banks = [
            Bank(*(np.array(arrays[f"bank{n}/{name}"], kind) for name, kind in zip(Bank._fields, "ffb", strict=True)))
            for n in range(len(describer.layers))
        ]
        normal = cls(
            OrdinaryPlaces(describer, tuple(banks), np.array(arrays["places"], np.int64)),
            Usual._make(np.array(arrays["usual"], np.float32)),
            float(fields["level"]),
            Reach._make(map(float, fields["reach"])),
            fields["sample_checksum"],
            fields["fixtures"] and Fixtures.from_state(*fields["fixtures"]),
            _objects_in(arrays) if "objects/points" in arrays else None,
        )
        if not normal._is_sound():
            raise ValueError("what it holds of normal data is out of range")
        return normal

    def _is_sound(self) -> bool:
        describer, banks, places = self.ordinary.describer, self.ordinary.banks, self.ordinary.places
        numbers = (*self.usual, self.level, *self.reach, *(values for bank in banks for values in bank))
        return (
            describer.is_sound([len(bank.centre) for bank in banks])
            and all(bank.projection.shape == 2 * bank.centre.shape for bank in banks)
            and all(bank.points.shape == (len(places), *bank.centre.shape) for bank in banks)
            and places.shape[1:] == (3,)
            and len(places) > 0
            and self.usual.median.shape == (len(banks),)
            and all(np.isfinite(values).all() for values in numbers)
            and (self.objects is None or self.objects.is_sound())
            and min(self.level, *self.reach, *self.usual.spread) > 0
        )


def _objects_in(arrays: Mapping[str, Any]) -> ObjectBank:
    centre, spread, points, scale, are_given = (np.array(arrays[f"objects/{x}"], float) for x in ObjectBank._fields)
    return ObjectBank(centre, spread, points, scale, bool(are_given))
