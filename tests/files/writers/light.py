"""The least that light microscopes write. None of the libraries that read these formats writes them."""

import struct
import zlib
from xml.etree.ElementTree import Element, SubElement, tostring

import imagecodecs
import numpy as np
import tifffile

CZI_METADATA = """<ImageDocument><Metadata>
<Scaling><Items>
  <Distance Id="X"><Value>2.5E-07</Value></Distance><Distance Id="Y"><Value>5E-07</Value></Distance>
  <Distance Id="Z"><Value>2E-06</Value></Distance>
</Items></Scaling>
<Information><Image><Dimensions>
  <Channels><Channel Name="DAPI"/><Channel Name="GFP"/></Channels>
  <T><Positions><Interval><Increment>1.5</Increment></Interval></Positions></T>
  <S><Scenes><Scene Index="0" Name="A1"/><Scene Index="1" Name="B2"/></Scenes></S>
</Dimensions></Image></Information>
</Metadata></ImageDocument>"""


def write_czi(path, tiles, compression=0):
    """`tiles` pairs pixels, `YX` or red, green and blue, with their place: `{"C": 1, "X": 40}`, and maybe a `zoom`."""

    def segment(name, body):
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    def packed(pixels):
        raw = np.ascontiguousarray(pixels[..., ::-1] if pixels.ndim == 3 else pixels)
        if compression == 4:
            return imagecodecs.jpegxr_encode(pixels, level=1.0)
        if compression == 6:
            return b"\3\1\1" + imagecodecs.zstd_encode(raw.view("u1").reshape(-1, 2).T.tobytes())
        return imagecodecs.zstd_encode(raw.tobytes()) if compression == 5 else raw.tobytes()

    metadata = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(CZI_METADATA)) + CZI_METADATA.encode())
    start, blocks, entries = 544 + len(metadata), b"", b""
    for pixels, place in tiles:
        zoom, kind = place.get("zoom", 1), (3 if pixels.ndim == 3 else 0) + (pixels.dtype == np.uint16)
        stored = {"X": pixels.shape[1], "Y": pixels.shape[0]} | dict.fromkeys("ZCTSM", 1)
        is_coarse = place.get("pyramid", 0)
        entry = struct.pack("<2siqiiB5xi", b"DV", kind, start + len(blocks), 0, compression, is_coarse, len(stored))
        for axis, side in stored.items():
            entry += struct.pack("<4siifi", axis.encode(), place.get(axis, 0), side * zoom ** (axis in "YX"), 0, side)
        data = packed(pixels)
        blocks += segment(b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(data)) + entry.ljust(240, b"\0") + data)
        entries += entry
    head = struct.pack("<ii40xiqqiq", 1, 0, 0, start + len(blocks), 544, 0, 0).ljust(512, b"\0")
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(tiles)) + entries)
    path.write_bytes(segment(b"ZISRAWFILE", head) + metadata + blocks + directory)


def write_nd2(path, data, names=("DAPI", "GFP"), *, step=0.25, compressed=False):
    """`data` is `TZYXC`, 0.5 s and 2 µm apart. Three components of one name are colours."""

    def variant(value, name="variant"):
        if not isinstance(value, dict):
            kind = {bool: "bool", int: "lx_int32", float: "double", str: "CLxStringW"}[type(value)]
            return Element(name, runtype=kind, value=str(value).lower() if kind == "bool" else str(value))
        element = Element(name, runtype="CLxListVariant")
        element.extend(variant(member, key) for key, member in value.items())
        return element

    def chunk(name, body, name_bytes=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, name_bytes, len(body)) + name.ljust(name_bytes, b"\0") + body

    n_times, n_planes, height, width, n_components = data.shape
    attributes = {"uiWidth": width, "uiHeight": height, "uiComp": n_components, "uiWidthBytes": data[0, 0, 0].nbytes}
    attributes |= dict.fromkeys(["uiBpcInMemory", "uiBpcSignificant"], 8 * data.itemsize)
    attributes |= {"uiSequenceCount": n_times * n_planes, "eCompression": 0 if compressed else 2}
    planes = {
        f"a{number}": {"sDescription": name, "pFluorescentProbe": {"m_sName": name}}
        for number, name in enumerate(names)
    }
    picture = {"bCalibrated": bool(step), "dCalibration": float(step)}
    picture |= {"sPicturePlanes": {"uiCount": len(names), "sPlaneNew": planes}}
    depths = {"eType": 4, "uLoopPars": {"uiCount": n_planes, "dZStep": 2.0}}
    times = {"uiCount": n_times, "dStart": 0.0, "dPeriod": 500.0, "dDuration": 0.0}
    loops = {"eType": 1, "uLoopPars": times, "ppNextLevelEx": {"depths": depths}}
    trees = {b"ImageAttributes!": attributes, b"ImageMetadataSeq|0!": picture, b"ImageMetadata!": loops}
    chunks = {name: chunk(name, tostring(variant(tree)), 32) for name, tree in trees.items()}
    for number, frame in enumerate(data.reshape(n_times * n_planes, -1)):
        name = b"ImageDataSeq|%d!" % number
        chunks[name] = chunk(name, bytes(8) + (zlib.compress(frame.tobytes()) if compressed else frame.tobytes()))
    content, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver2.0".ljust(64, b"\0"), 32), b""
    for name, body in chunks.items():
        index += name + struct.pack("<QQ", len(content), len(body))
        content += body
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index, 32))


def write_lif(path, images):
    """`images` gives each name an array and its axes, where `S` is blue, green and red. No array: not finished."""

    def text(value):
        return struct.pack("<BI", 0x2A, len(value)) + value.encode("utf-16-le")

    kinds = {"X": (1, 0.25e-6, "m"), "Y": (2, 0.5e-6, "m"), "Z": (3, 2e-6, "m"), "T": (4, 3, "s"), "L": (5, 5e-9, "m")}
    root, blocks = Element("LMSDataContainerHeader", Version="2"), b""
    children = SubElement(SubElement(root, "Element", Name="project"), "Children")
    for name, (values, axes) in images.items():
        data = np.zeros((8, 8), "u1") if values is None else np.ascontiguousarray(values)
        element = SubElement(children, "Element", Name=name)
        description = SubElement(SubElement(SubElement(element, "Data"), "Image"), "ImageDescription")
        channels, dimensions = SubElement(description, "Channels"), SubElement(description, "Dimensions")
        starts = [0]
        for axis, side, stride in zip(axes, data.shape, data.strides, strict=True):
            if axis in "CS":
                starts = range(0, side * stride, stride)
                continue
            number, step, unit = kinds[axis]
            fields = {"DimID": number, "NumberOfElements": side, "Origin": 0, "Length": step * (side - 1)}
            fields |= {"Unit": unit, "BytesInc": stride, "BitInc": 0}
            SubElement(dimensions, "DimensionDescription", {key: str(value) for key, value in fields.items()})
        for number, start in enumerate(starts):
            fields = dict.fromkeys(["DataType", "Min", "Max", "IsLUTInverted", "BitInc"], 0)
            fields |= dict.fromkeys(["NameOfMeasuredQuantity", "Unit", "LUTName"], "")
            fields |= {"Resolution": 8 * data.itemsize, "BytesInc": start, "ChannelTag": (3 - number) * ("S" in axes)}
            SubElement(channels, "ChannelDescription", {key: str(value) for key, value in fields.items()})
        pixels, block = b"" if values is None else data.tobytes(), f"MemBlock_{name}"
        SubElement(element, "Memory", Size=str(len(pixels)), MemoryBlockID=block)
        blocks += struct.pack("<IIBQ", 0x70, 9 + len(text(block)), 0x2A, len(pixels)) + text(block) + pixels
    header = text(tostring(root, "unicode"))
    path.write_bytes(struct.pack("<II", 0x70, len(header)) + header + blocks)


def write_ome_set(folder, frames):
    """A time series with a file for each frame, each of which describes the whole."""
    names = {f"{n}.ome.tif": f"urn:uuid:00000000-0000-4000-8000-{n:012}" for n in range(len(frames))}
    for (name, own), frame in zip(names.items(), frames, strict=True):
        root = Element("OME", xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06", UUID=own)
        sides = dict(zip(["SizeT", "SizeY", "SizeX", "SizeZ", "SizeC"], map(str, (*frames.shape, 1, 1)), strict=True))
        pixels = SubElement(SubElement(root, "Image"), "Pixels", sides, DimensionOrder="XYCZT", Type="uint16")
        SubElement(pixels, "Channel", SamplesPerPixel="1")
        for t, (file, uuid) in enumerate(names.items()):
            link = SubElement(pixels, "TiffData", FirstT=str(t), IFD="0", PlaneCount="1")
            SubElement(link, "UUID", FileName=file).text = uuid
        tifffile.imwrite(folder / name, frame, description=tostring(root, "unicode"), metadata=None)
