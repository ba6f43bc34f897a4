"""Resuming, and what a run must never destroy."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from napari_rosecdl.samples import letters

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, resource limits or a pseudo-terminal")


@pytest.fixture
def detect(rosecdl, model_file):
    """Saves pages with one, two and three Zs, and runs `detect` with a saved model."""
    for n_rare, name in enumerate("abc", 1):
        np.save(f"{name}.npy", letters(400, seed=n_rare, n_rare=n_rare))
    return lambda *arguments: rosecdl("detect", "--model", model_file, *arguments)


@pytest.fixture
def start(model_file):
    """Starts `detect` in a process of its own, with no display and where Qt and napari cannot be imported."""

    def launch(*arguments, prelude=""):
        barred = "sys.modules.update(dict.fromkeys(['qtpy', 'PyQt6', 'napari']))"
        code = f"import sys; {barred}\n{prelude}\nfrom napari_rosecdl.cli import main; sys.exit(main())"
        command = [sys.executable, "-B", "-c", code, "detect", "--model", model_file, *arguments]
        environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment)

    return launch


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def processed(run):
    return [line.split(":")[0] for line in run.out if ", confidence " in line and "done earlier" not in line]


def set_aside(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).glob("earlier/*/*")}


def with_verdict(path):
    table = pd.read_csv(path)
    table.assign(verdict="accepted").to_csv(path, index=False)
    return Path(path).read_bytes()


def test_the_same_command_redoes_only_what_changed(detect):
    command = ["a.npy", "b.npy", "c.npy", "--out", "out"]
    detect(*command)
    first = contents("out")
    assert processed(detect(*command)) == []
    Path("out/b.detections.csv").unlink()
    assert processed(detect(*command)) == ["b.npy"]
    assert contents("out") == first
    np.save("c.npy", letters(420, n_rare=1))
    assert processed(detect(*command)) == ["c.npy"]
    assert pd.read_csv("out/detections.csv")["file"].value_counts().to_dict() == {"a.npy": 1, "b.npy": 2, "c.npy": 1}


def test_new_settings_set_the_outputs_of_the_old_aside(detect):
    detect("a.npy", "--out", "out")
    assert processed(detect("a.npy", "--out", "out", "--mask")) == ["a.npy"]
    assert processed(detect("a.npy", "--out", "out")) == []
    mask = contents("out")["a.mask.tif"]
    assert processed(detect("a.npy", "--out", "out", "--threshold", "1e9")) == ["a.npy"]
    assert "a.mask.tif" not in contents("out")
    assert set_aside() == {"a.mask.tif": mask}


@pytest.mark.parametrize("name", ["detections.csv", "a.detections.csv", "a.mask.tif", "a.maps.zarr/notes.txt"])
def test_a_file_of_the_users_under_an_outputs_name_is_moved_and_not_overwritten(detect, name):
    detect("a.npy", "--out", "out", "--maps")
    Path("out", name).write_text("the user's own")
    run = detect("a.npy", "--out", "out", "--mask", "--maps")
    assert run.code == 0
    assert "was moved to" in run.err[0]
    assert [path.read_text() for path in Path("out/earlier").glob(f"*/{name}")] == ["the user's own"]
    assert len(pd.read_csv("out/detections.csv")) == len(pd.read_csv("out/a.detections.csv")) == 1


def test_typed_verdicts_stay_in_place_until_the_events_change_and_are_then_kept(detect):
    detect("b.npy", "--out", "out")
    typed = with_verdict("out/b.detections.csv")
    os.utime("b.npy", (0, 0))
    assert processed(detect("b.npy", "--out", "out", "--mask")) == ["b.npy"]
    assert contents("out")["b.detections.csv"] == typed
    assert set(pd.read_csv("out/detections.csv")["verdict"]) == {"accepted"}
    np.save("b.npy", np.load("c.npy"))
    detect("b.npy", "--out", "out", "--mask")
    assert set_aside() == {"b.detections.csv": typed}


@pytest.mark.parametrize("others", [[], ["b.npy"]])
def test_no_output_looks_current_after_its_input_has_failed(detect, others):
    command = ["a.npy", *others, "--out", "out", "--mask"]
    detect(*command)
    before = contents("out")
    Path("a.npy").write_bytes(b"cut")
    assert detect(*command).code == 1
    assert not any(name.startswith("a.") or b"a.npy" in content for name, content in contents("out").items())
    assert {name: before[name] for name in ("a.mask.tif", "a.detections.csv")}.items() <= set_aside().items()


def test_a_second_command_waits_for_the_first_and_takes_no_name_of_its(detect, start):
    Path("other").mkdir()
    Path("b.npy").rename("other/a.npy")
    Path("out/.rosecdl").mkdir(parents=True)
    with FileLock("out/.rosecdl/lock"):
        commands = [start(file, "--out", "out") for file in ("a.npy", "other/a.npy")]
        assert all("Waiting for it" in command.stderr.readline() for command in commands)
    for command in commands:
        command.communicate()
    assert [command.returncode for command in commands] == [0, 0]
    assert sorted(len(pd.read_csv(path)) for path in Path("out").glob("*.detections.csv")) == [1, 2]


@pytest.mark.parametrize("verb", ["fit", "teach"])
def test_a_model_or_a_lesson_is_not_saved_over_another_kind_of_file(detect, rosecdl, verb):
    Path("thesis.docx").write_text("years of work")
    assert rosecdl(verb, "a.npy", "--out", "thesis.docx").code == 2
    assert Path("thesis.docx").read_text() == "years of work"


def test_inputs_with_one_name_keep_their_own_outputs_across_runs(detect):
    for folder, file in {"x": "a.npy", "y": "b.npy", "z": "c.npy"}.items():
        Path(folder).mkdir()
        Path(file).rename(f"{folder}/{'SCAN' if folder == 'y' else 'scan'}.npy")
    detect("x", "y", "--out", "out")
    detect("z", "--out", "out")
    counts = {path.name: len(pd.read_csv(path)) for path in Path("out").glob("*.detections.csv")}
    assert counts == {"scan.detections.csv": 1, "SCAN-2.detections.csv": 2, "scan-3.detections.csv": 3}


def test_a_file_that_looks_like_an_output_is_not_overwritten(detect):
    Path("a.mask.tif").write_text("drawn by the user")
    assert detect("a.npy", "--out", ".", "--mask").code == 0
    assert Path("a.mask.tif").read_text() == "drawn by the user"
    assert Path("a-2.mask.tif").exists()


def test_an_input_named_like_the_joint_catalogue_stops_the_run(detect):
    Path("detections.csv").write_text("1.5\n2.5\n")
    run = detect("a.npy", "detections.csv", "--out", ".")
    assert run.code == 2
    assert "is an input" in run.err[0]
    assert Path("detections.csv").read_text() == "1.5\n2.5\n"


def test_a_wildcard_that_catches_earlier_outputs_still_resumes(detect):
    detect("a.npy", "--out", ".", "--mask")
    run = detect("a.*", "--out", ".", "--mask")
    assert (run.code, processed(run)) == (0, [])


def test_a_record_of_the_first_version_still_names_the_outputs(detect):
    Path("out/.rosecdl").mkdir(parents=True)
    record = {
        "version": 1,
        "name": "kept",
        "source": str(Path("../a.npy")),
        "recipe": {},
        "outputs": [],
        "finished": [],
    }
    Path("out/.rosecdl/kept.json").write_text(json.dumps(record))
    detect("a.npy", "--out", "out")
    assert set(contents("out")) == {"detections.csv", "summary.csv", "kept.detections.csv"}


@posix
@pytest.mark.parametrize(("stop", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_run_resumes_to_the_same_outputs(detect, start, stop, code):
    command = ["a.npy", "b.npy", "c.npy", "--mask", "--out"]
    detect(*command, "unbroken")
    # A shell starts background jobs with Ctrl-C ignored.
    with start(*command, "out", prelude="import signal; signal.signal(2, signal.default_int_handler)") as process:
        assert process.stdout.readline().startswith("a.npy: 1 event, ")
        process.send_signal(getattr(signal, stop))
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    visible = {name: content for name, content in contents("out").items() if not name.startswith(".")}
    assert visible.items() < contents("unbroken").items()
    assert "a.npy" not in processed(detect(*command, "out"))
    assert contents("out") == contents("unbroken")


@posix
def test_a_full_disk_ends_the_run_with_nothing_half_written(detect, start):
    command = ["a.npy", "b.npy", "--report", "--out", "out"]
    with start(*command, prelude="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))") as process:
        (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 3
    assert "Cannot write" in line
    assert contents("out") == {}
    assert detect(*command).code == 0
    assert Path("out/a.report.html").read_text().rstrip().endswith("</html>")


@posix
def test_a_terminal_gets_progress_bars(detect, monkeypatch):
    def watch():
        with os.fdopen(screen, "rb", 0) as shown, suppress(OSError):  # Linux ends a pseudo-terminal with an error.
            while block := shown.read(4096):
                drawn.extend(block)

    monkeypatch.setenv("TERM", "xterm")
    (screen, terminal), drawn = os.openpty(), bytearray()
    with (
        ThreadPoolExecutor(1) as watcher,
        os.fdopen(terminal, "w", encoding="utf-8") as stream,
        redirect_stderr(stream),
    ):
        watcher.submit(watch)
        assert detect("a.npy", "b.npy", "--out", "out").code == 0
    assert b"file 2 of 2" in drawn
    assert b"b.npy: encoding" in drawn
