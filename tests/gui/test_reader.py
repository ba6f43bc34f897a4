"""Which files the plugin opens for napari, and what their layers remember."""

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from napari.components import ViewerModel
from npe2 import PluginManager, PluginManifest

from napari_rosecdl import RoseCDLError
from napari_rosecdl.gui.opening import read_layers
from napari_rosecdl.gui.reader import CLAIMED, get_reader
from napari_rosecdl.gui.state.selection import Selection
from napari_rosecdl.gui.workspace import Workspace
from napari_rosecdl.io.folders import files_in

MANIFEST = PluginManifest.from_distribution("napari-rosecdl")


@pytest.fixture
def viewer(qapp):
    PluginManager.instance().discover()
    return ViewerModel()


def test_the_manifest_claims_what_the_reader_does_and_no_common_picture():
    patterns = MANIFEST.contributions.readers[0].filename_patterns
    assert set(patterns) == {f"*{suffix}" for suffix in CLAIMED}
    assert not any(get_reader(name) for name in ("a.tif", "a.png", "a.jpg", "a.npy"))


@pytest.mark.parametrize("key", [sample.key for sample in MANIFEST.contributions.sample_data])
def test_every_sample_opens_ready_to_search(viewer, key):
    (layer,) = viewer.open_sample("napari-rosecdl", key)
    assert np.ptp(Selection.of(layer).dataset().data) > 0


def test_naparis_own_tables_open_as_they_were_saved(viewer, tmp_path):
    corners = [[[0, 0], [4, 4]], [[1, 1], [1, 5], [6, 2]]]
    viewer.add_points([[0, 1, 2.5], [1, 3, 4]], features={"kind": ["a", "b,c"]}).save(str(tmp_path / "points.csv"))
    viewer.add_shapes(corners, shape_type=["line", "polygon"]).save(str(tmp_path / "shapes.csv"))
    (tmp_path / "SHEET.CSV").write_text("axis-0;axis-1\r\n1,5;2\r\n", encoding="utf-8-sig")
    (tmp_path / "none.csv").write_text("index,axis-0,axis-1\n")
    files = [str(tmp_path / name) for name in ("points.csv", "shapes.csv", "SHEET.CSV", "none.csv")]
    points, shapes, sheet, none = viewer.open(files, plugin="napari-rosecdl")
    assert points.data.tolist() == [[0, 1, 2.5], [1, 3, 4]]
    assert points.features.to_dict("list") == {"kind": ["a", "b,c"]}
    assert ([shape.tolist() for shape in shapes.data], shapes.shape_type) == (corners, ["line", "polygon"])
    assert (sheet.data.tolist(), len(none.data)) == ([[1.5, 2]], 0)


@pytest.mark.parametrize(
    "text", ["axis-0,axis-1\n1,\n", "axis-0,axis-1\n1,x\n", "index,shape-type,axis-0,axis-1\n0,blob,1,2\n"]
)
def test_a_damaged_table_of_naparis_is_named(tmp_path, text):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(RoseCDLError, match=r"bad\.csv"):
        read_layers(tmp_path / "bad.csv")


def test_a_folder_gives_its_first_image_and_names_what_it_skips(tmp_path):
    with pytest.raises(RoseCDLError, match="holds no image"):
        read_layers(tmp_path)
    (tmp_path / "cut.tif").write_bytes(b"II*\0")
    with pytest.raises(RoseCDLError, match=r"no file can be read.*cut\.tif"):
        read_layers(tmp_path)
    tifffile.imwrite(tmp_path / "scan 10.TIF", np.eye(30))
    tifffile.imwrite(tmp_path / "scan 2.tif", np.eye(20))
    fits.writeto(tmp_path / "sky.fits", np.eye(40))
    for name in ("._scan 2.tif", "notes.txt", "catalogue.csv"):
        (tmp_path / name).write_text("1\n2\n")
    ((data, settings, _),), note = read_layers(tmp_path)
    assert (settings["name"], len(data)) == ("scan 2", 20)
    assert note.startswith("Skipped cut.tif: ")
    assert [file.name for file in files_in(tmp_path)] == ["cut.tif", "scan 2.tif", "scan 10.TIF", "sky.fits"]


def test_fits_extensions_keep_their_values_and_their_sky(viewer, tmp_path):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [10, 40], [-1e-4, 1e-4]
    images = np.random.default_rng(0).integers(0, 2**16, (2, 40, 50), dtype=np.uint16)
    parts = [fits.ImageHDU(image, wcs.to_header(), "SCI") for image in images]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(tmp_path / "é sky.FITS")

    layers = viewer.open(str(tmp_path / "é sky.FITS"), plugin="napari-rosecdl")
    assert np.array_equal([layer.data for layer in layers], images)
    selection = Selection.of(layers[1])
    assert selection.dataset().wcs.wcs.crval.tolist() == [10, 40]
    assert [(source.path.name, source.part) for source in selection.sources()] == [("é sky.FITS", 1)]

    layers[1].data = layers[1].data // 2
    assert selection.sources()[0].path is None


def test_a_tiff_that_napari_opened_still_gives_its_axes_and_pixel_size(viewer, tmp_path):
    data = np.zeros((5, 2, 40, 50), np.uint8)
    metadata = {"axes": "TCYX", "PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2}
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata=metadata)
    (layer,) = viewer.open(str(tmp_path / "a.ome.tif"), plugin="napari")
    dataset = Selection.of(layer).dataset()
    assert (dataset.axes, dataset.scale[2:], dataset.units[3]) == ("TCYX", (0.2, 0.2), "µm")


def test_a_large_lazy_image_is_drawn_blank_and_fills_in_while_scripts_get_its_pixels(viewer, tmp_path, qtbot):
    array = zarr.create_array(tmp_path / "big.zarr", shape=(9000, 600), chunks=(1000, 600), dtype="u1")
    array[8000:] = 7
    (layer,) = viewer.open(str(tmp_path / "big.zarr"), plugin="napari-rosecdl")
    assert max(layer.data[-1].shape) <= 4096
    for level, step in zip(layer.data, (1, 2, 4, 8), strict=True):
        assert np.array_equal(np.asarray(level), array[::step, ::step])
    assert layer.get_value((8500, 300), world=True) == (3, 0)
    workspace = Workspace.of(viewer)
    qtbot.waitUntil(lambda: not workspace.is_filling, timeout=60_000)
    assert layer.get_value((8500, 300), world=True) == (3, 7)
    assert layer.thumbnail[..., 0].any()
    assert Selection.of(layer).dataset().data.shape == (9000, 600)


def test_a_damaged_file_gets_one_line_and_no_layer(user, tmp_path):
    from napari.utils.notifications import notification_manager

    (tmp_path / "cut.rosecdl").write_bytes(b"PK\3\4 and no more")
    user.viewer.open(str(tmp_path / "cut.rosecdl"), plugin=None)
    assert "cut.rosecdl" in notification_manager.records[-1].message
    user.answer(tmp_path / "cut.rosecdl")
    user.click(user.panel.detect_page.data.open)
    assert "cut.rosecdl" in user.message
    assert len(user.viewer.layers) == 0


def test_with_no_window_a_damaged_file_raises(tmp_path):
    (tmp_path / "cut.fits").write_bytes(b"SIMPLE  =")
    with pytest.raises(RoseCDLError, match=r"cut\.fits"):
        get_reader(str(tmp_path / "cut.fits"))(str(tmp_path / "cut.fits"))


def test_a_layer_keeps_its_files_origin_and_companions_until_it_gets_another_scale(viewer, tmp_path):
    cards = fits.Header({"CTYPE1": "WAVE", "CUNIT1": "nm", "CRPIX1": 1, "CRVAL1": 700, "CDELT1": -2})
    fits.HDUList([fits.PrimaryHDU(np.eye(32), cards), fits.ImageHDU(np.eye(32), name="ERR")]).writeto(
        tmp_path / "a.fits"
    )
    (layer,) = viewer.open(str(tmp_path / "a.fits"), plugin="napari-rosecdl")
    dataset = Selection.of(layer).dataset()
    assert (dataset.coordinates("X", [0, 10]).tolist(), len(dataset.companions)) == ([700, 680], 1)
    layer.scale = (1, 3)
    assert Selection.of(layer).dataset().coordinates("X", [0, 10]).tolist() == [0, 30]
