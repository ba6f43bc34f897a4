"""Files as electron microscopes write them."""

import json
import struct

import h5py
import numpy as np
from rsciio import hspy
from rsciio.emd import file_writer


def write_dm(path, version, data, shape=None, units=("nm", "nm"), data_type=10, origin=0.0):
    """The least that DigitalMicrograph writes, by default for uint16, with steps of 0.25. No library writes it."""

    def counts(*numbers):
        return struct.pack(f">{len(numbers)}{'l' if version == 3 else 'q'}", *numbers)

    def group(members):
        pairs = members.items() if isinstance(members, dict) else [("", member) for member in members]
        return b"\0\1" + counts(len(members)) + b"".join(tag(name, value) for name, value in pairs)

    def tag(name, value):
        if isinstance(value, dict | list):
            kind, body = 20, group(value)
        elif isinstance(value, int | float):
            code, letter = (3, "l") if isinstance(value, int) else (6, "f")
            kind, body = 21, b"%%%%" + counts(1, code) + struct.pack(f"<{letter}", value)
        else:
            array = np.frombuffer(value.encode("utf-16-le"), "<u2") if isinstance(value, str) else value
            code = {"uint16": 4, "uint32": 5, "float32": 6}[array.dtype.name]
            kind, body = 21, b"%%%%" + counts(3, 20, code, array.size) + array.tobytes()
        return struct.pack(">BH", kind, len(name)) + name.encode() + (counts(len(body)) if version == 4 else b"") + body

    calibration = {"Origin": origin, "Scale": 0.25, "Units": "nm"}
    image = {
        "Calibrations": {
            "Brightness": calibration,
            "Dimension": [calibration | {"Units": unit} for unit in units[::-1]],
        },
        "Data": data,
        "DataType": data_type,
        "Dimensions": list(shape or data.shape)[::-1],
    }
    root = group({"ImageList": [{"ImageData": image, "ImageTags": {}, "Name": "HAADF"}], "Thumbnails": []})
    path.write_bytes(struct.pack(">l", version) + counts(len(root)) + struct.pack(">l", 1) + root + bytes(8))


def write_emd(path, data):
    axes = [{"name": name, "offset": 0, "scale": 0.25, "units": "nm", "navigate": False} for name in "yx"]
    metadata = {"General": {"title": "HAADF"}, "Signal": {}}
    file_writer(path, {"data": data, "axes": axes, "metadata": metadata, "original_metadata": {}}, chunks=(32, 32))


def write_velox(path, images, *, version=11, unit="m", size=2e-9):
    """`images` are `(frames, y, x)` by title. That titled HAADF comes from a detector, and the others from spectra."""

    def store(name, fields):
        file.create_dataset(name, data=[json.dumps(fields)], dtype=h5py.string_dtype())

    with h5py.File(path, "w") as file:
        store("Version", {"format": "Velox", "version": str(version)})
        file.create_group("Data/SpectrumImage")
        for number, (title, frames) in enumerate(images.items()):
            group = file.create_group(f"/Data/Image/{number}")
            group.create_dataset("Data", data=np.moveaxis(frames, 0, -1), chunks=(*frames.shape[1:], 1))
            result = {"PixelSize": {"width": str(size), "height": str(2 * size)}, "PixelUnitX": unit}
            result |= {"DetectorIndex": "0"} if title == "HAADF" else {}
            text = json.dumps({"BinaryResult": result, "Scan": {"FrameTime": "0.8"}}).encode()
            group["Metadata"] = np.frombuffer(text.ljust(999, b"\0"), np.uint8)[:, None]
            if version < 11:
                store(
                    f"Presentation/Displays/ImageDisplay/{number}",
                    {"dataPath": group.name, "display": {"label": title}},
                )
            else:
                store(f"Displays/ImageDisplay/{number}", {"data": f"/SharedProperties/{number}", "title": title})
                store(f"SharedProperties/{number}", {"dataPath": group.name})


def write_ser(path, elements, step, scan=(), n_planned=None):
    """Images or spectra, in a series or at the places of a `scan` of rows and columns 2 nm apart."""
    is_image, count = elements.ndim == 3, len(elements)
    sides, unit = (scan[::-1], b"meters") if scan else ((n_planned or count,), b"")
    dimensions = b"".join(struct.pack("<IddIII", side, 0, 2e-9, 0, 0, len(unit)) + unit for side in sides)
    bodies = []
    for number, values in enumerate(elements.astype("<u2")):
        calibration = struct.pack("<ddI", 0, step, 0) * values.ndim
        sizes = struct.pack(f"<H{values.ndim}I", 2, *values.shape[::-1])
        row, column = divmod(number, sides[0])
        tag = struct.pack("<HHIdd", 0x4142, 0, 0, column, row) if scan else struct.pack("<HHI", 0x4152, 0, 0)
        # An image's first row is its bottom one.
        bodies.append(calibration + sizes + (values[::-1] if is_image else values).tobytes() + tag)
    total, start = n_planned or count, 34 + len(dimensions)
    offsets = np.zeros((2, total), "<u8")
    offsets[0, :count] = start + offsets.nbytes + np.cumsum([0, *map(len, bodies)])[:-1]
    kinds = (0x4122 if is_image else 0x4120, 0x4142 if scan else 0x4152)
    head = struct.pack("<3H4IQI", 0x4949, 0x197, 0x220, *kinds, total, count, start, len(sides))
    path.write_bytes(head + dimensions + offsets.tobytes() + b"".join(bodies))


def write_hspy(path, data, axes, offset=0.0):
    """`axes` gives the step, the unit and whether one navigates along it, for each."""
    described = [
        {"name": f"a{index}", "size": side, "offset": offset, "scale": step, "units": unit, "navigate": navigate}
        for index, (side, (step, unit, navigate)) in enumerate(zip(data.shape, axes, strict=True))
    ]
    signal = {"data": data, "axes": described, "metadata": {"General": {"title": "scan"}, "Signal": {}}}
    signal |= {"package_info": {"name": "hyperspy", "version": "2.0"}, "attributes": {"_lazy": False}}
    signal |= {key: {} for key in ("original_metadata", "learning_results", "models", "tmp_parameters")}
    hspy.file_writer(path, signal)
