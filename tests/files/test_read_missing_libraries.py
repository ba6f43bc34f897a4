"""A format whose library is not installed names the extra that brings it."""

import re
import sys
import tomllib
from pathlib import Path

import pytest

from napari_rosecdl import RoseCDLError, read
from napari_rosecdl.io import readers

EXTRAS = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def packages_of(extra):
    for requirement in EXTRAS[extra]:
        if requirement.startswith("napari-rosecdl["):
            for inner in requirement.removeprefix("napari-rosecdl[").rstrip("]").split(","):
                yield from packages_of(inner)
        else:
            yield requirement.partition(">")[0].replace("rosettasciio", "rsciio")


@pytest.mark.parametrize(
    ("name", "start", "library", "extra"),
    [
        ("a.czi", b"ZISRAWFILE", "czifile", "microscopy"),
        ("a.nd2", b"\xda\xce\xbe\x0a", "nd2", "microscopy"),
        ("a.lif", b"p\0\0\0", "liffile", "microscopy"),
        ("a.mrc", b"\1", "mrcfile", "microscopy"),
        ("a.gwy", b"GWYP", "gwyfile", "microscopy"),
        ("a.ser", b"II\x97\x01", "rsciio", "em"),
        ("a.dm4", b"\0\0\0\4", "rsciio", "em"),
        ("a.hspy", b"\x89HDF", "h5py", "arrays"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\0\2IM", "h5py", "arrays"),
        ("a.asdf", b"#ASDF", "asdf", "arrays"),
        ("a.edf", b"0", "edfio", "signals"),
        ("a.hea", b"a 1", "wfdb", "wfdb"),
    ],
)
def test_the_command_installs_what_is_missing(tmp_path, monkeypatch, name, start, library, extra):
    for file in Path(readers.__file__).parent.glob("*.py"):
        if re.search(rf"^(import|from) {library}\b", file.read_text("utf-8"), re.M):
            monkeypatch.delattr(readers, file.stem, raising=False)
            monkeypatch.delitem(sys.modules, f"{readers.__name__}.{file.stem}", raising=False)
    for module in [module for module in sys.modules if module.startswith(f"{library}.")]:
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / name).write_bytes(start)
    with pytest.raises(RoseCDLError) as caught:
        read(tmp_path / name)
    assert str(caught.value).endswith(
        f'needs {library}, which is not installed. Run: pip install "napari-rosecdl[{extra}]"'
    )
    assert library in set(packages_of(extra)) & set(packages_of("all")) & set(packages_of("test"))
