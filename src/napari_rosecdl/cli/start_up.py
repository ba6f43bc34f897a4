"""What must be ready before the first file: the compiled kernels, the backbone and the cluster."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from napari_rosecdl.cli.terminal import Terminal
from napari_rosecdl.detection.data.workers import check_workers
from napari_rosecdl.detection.features.network.choice import AUTO
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.errors import RoseCDLError

_CONNECT_SECONDS = 10


def announce_compiling(terminal: Terminal) -> None:
    from napari_rosecdl.detection.warmup import compiling_notice
    from napari_rosecdl.engine.compiling import is_compiled

    if not is_compiled():
        terminal.aside(compiling_notice())


def ready_backbone(name: str | None, terminal: Terminal, *, may_download: bool) -> None:
    """A named network that cannot be had would fail every file, so that is found out first."""
    if name is None or name == AUTO:
        return
    from napari_rosecdl.detection.devices import CPU
    from napari_rosecdl.detection.features.network.download import fetch
    from napari_rosecdl.detection.features.network.transformers import load

    with terminal.working_on(str(name)) as progress:
        if may_download:
            fetch(name, announcing_download(str(name), terminal, progress))
        load(name, CPU)


def announcing_download(what: str, terminal: Terminal, progress: ProgressCallback) -> ProgressCallback:
    """A log has no bars, so it gets a line at the first report of a download."""
    unsaid = [] if terminal.has_bars else [f"Downloading {what}. This happens once."]

    def report(news: Progress) -> None:
        if unsaid and news.stage == "downloading":
            terminal.aside(unsaid.pop())
        progress(news)

    return report


@contextmanager
def cluster(address: str | None, terminal: Terminal) -> Iterator[None]:
    """Make the scheduler at `address`, if there is one, the active client."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise RoseCDLError('--scheduler needs distributed. Run: pip install "napari-rosecdl[cluster]"') from error
    try:
        # A default client that fails to connect stays the default, and all later dask work would wait for it.
        Client(address, timeout=_CONNECT_SECONDS, set_as_default=False).close()
    except (OSError, ValueError) as error:
        raise RoseCDLError(
            f"no dask scheduler answers at {address} ({error}). Start one, and give its address as tcp://HOST:PORT."
        ) from error
    with Client(address) as client:
        if not client.nthreads():
            terminal.aside(f"The scheduler at {address} has no worker yet. Waiting for one.")
            client.wait_for_workers(1)
        check_workers(client)
        yield
