"""Checks of the types and lengths in a MAT file up to version 7. SciPy trusts them, and a wrong one kills Python."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

from napari_rosecdl.io.readers.sizes import check_loadable

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _TEXT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_IS_COMPLEX = 0x800
# Version 4 states the byte order, the type of value and the kind of matrix as the digits of one number.
_FIRST_WRONG_TYPE, _VALUE_BYTES_4, _SPARSE_4 = 5000, (8, 4, 4, 2, 2, 1), 2


def check_version_5(content: bytes) -> None:
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    unpacked_bytes = 0
    for kind, body in _elements(memoryview(content)[_HEADER_BYTES:], order, padded=False):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            kind, length = struct.unpack(f"{order}II", stream.decompress(body, 8))
            unpacked_bytes += length
            check_loadable(unpacked_bytes)
            body = memoryview(stream.decompress(stream.unconsumed_tail, length + 1))
        if kind != _MATRIX:
            raise ValueError(f"a variable of type {kind}")
        _check_matrix(body, order)


def check_version_4(content: bytes) -> None:
    """It has no signature, so any file that begins with a zero passes for one."""
    order, place = "<" if 0 <= struct.unpack_from("<i", content)[0] < _FIRST_WRONG_TYPE else ">", 0
    while place < len(content):
        kind, n_rows, n_columns, is_complex, name_bytes = struct.unpack_from(f"{order}5I", content, place)
        # A sparse matrix keeps its imaginary part as a column.
        n_parts = 2 if is_complex and kind % 10 != _SPARSE_4 else 1
        place += 20 + name_bytes + n_rows * n_columns * n_parts * _VALUE_BYTES_4[kind // 10 % 10]
    if place > len(content):
        raise ValueError("a variable ends too early")


def _elements(body: memoryview, order: str, *, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
    place = 0
    while place < len(body):
        kind, length = struct.unpack_from(f"{order}II", body, place)
        # An element of up to four bytes shares eight with its type and its length.
        start, kind, length = (place + 4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (place + 8, kind, length)
        if start + length > len(body):
            raise ValueError("a variable ends too early")
        yield kind, body[start : start + length]
        place = max(start + length, place + 8)
        place += -place % 8 if padded else 0


def _check_matrix(body: memoryview, order: str) -> None:
    if not (elements := list(_elements(body, order))):
        return
    flags, _ = struct.unpack(f"{order}II", elements[0][1])
    kind, n_parts = flags & 0xFF, 2 if flags & _IS_COMPLEX else 1
    n_values = sum(element in _VALUE_TYPES for element, _ in elements)
    members = [member for element, member in elements if element == _MATRIX]
    # The flags, the shape and the name come first.
    expected = 3 + {_CELL: 0, _STRUCT: 2, _OBJECT: 3, _TEXT: 1, _SPARSE: 2 + n_parts, _FUNCTION: 0}.get(kind, n_parts)
    if n_values + len(members) < len(elements) or (kind != _OPAQUE and n_values != expected):
        raise ValueError("a variable lacks some of its parts")
    if kind not in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE) and members:
        raise ValueError("a variable lies inside an array of numbers")
    if kind in (_CELL, _STRUCT, _OBJECT):
        shape = struct.unpack(f"{order}{len(elements[1][1]) // 4}i", elements[1][1])
        if math.prod(shape) > max(len(body), 1):
            raise ValueError("a variable claims more members than it holds")
    for member in members:
        _check_matrix(member, order)
