"""Getting a pretrained network from the Hugging Face hub: the only use of the internet."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

from napari_rosecdl.detection.devices import CPU
from napari_rosecdl.detection.features.network.checkpoint import WEIGHTS, Checkpoint
from napari_rosecdl.detection.features.network.transformers import (
    CONFIG,
    EXAMPLE,
    FILES,
    check_extra,
    folder_of,
    quiet,
    read_config,
)
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.errors import RoseCDLError, brief

_ANSWER_SECONDS, _RETRY_SECONDS = 10, 300
"""How long the hub may take to answer for a default network, and how long it is then left alone."""
_last_failure: dict[str, Any] = {"until": -math.inf, "cause": ""}
_downloading = threading.Lock()


def fetch(name: str, progress: ProgressCallback) -> None:
    """Make sure that a named network is on this machine: download it if it is a hub name that is not cached."""
    check_extra()
    if folder_of(name) is None:
        _wait_for(_Download(name, FILES), progress)


def fetch_default(network: Checkpoint, progress: ProgressCallback) -> None:
    """The same for a default network. A run can do without it, so a silent server is not waited for."""
    if network.cached_file() is None:
        if time.monotonic() < _last_failure["until"]:
            raise RoseCDLError(_last_failure["cause"])
        try:
            _wait_for(_Download(network.name, (WEIGHTS,), network.revision), progress, _ANSWER_SECONDS)
        except _NotDownloaded as error:
            _last_failure.update(until=time.monotonic() + _RETRY_SECONDS, cause=str(error))
            raise
    network.load(CPU)


class _NotDownloaded(RoseCDLError):
    """Apart from whatever the caller's callback raises."""


def _wait_for(download: _Download, progress: ProgressCallback, patience: float = math.inf) -> None:
    progress(Progress("downloading", 0.0))
    # In a thread, so that a slow or silent server holds up neither the reports nor a cancel.
    download.start()
    deadline = time.monotonic() + patience
    try:
        while not wait([download.outcome], timeout=0.1).done:
            progress(Progress("downloading", download.fraction))
            if not download.has_answer and time.monotonic() > deadline:
                raise _NotDownloaded(
                    f"The Hugging Face hub does not answer. Connect once to download {download.model}."
                )
    finally:
        download.is_abandoned = True
    download.outcome.result()
    progress(Progress("downloading", 1.0))


class _Download(threading.Thread):
    def __init__(self, name: str, files: Sequence[str], revision: str | None = None) -> None:
        super().__init__(name="rosecdl-download", daemon=True)
        self.outcome: Future[None] = Future()
        self.fraction = 0.0
        self.is_abandoned = self.has_answer = False
        self.model, self._files, self._revision = name, files, revision

    def run(self) -> None:
        try:
            with _downloading:
                for file in self._files:
                    self._get(file)
        except Exception as error:
            self.outcome.set_exception(error)
        else:
            self.outcome.set_result(None)

    def _get(self, file: str) -> None:
        from huggingface_hub import get_hf_file_metadata, hf_hub_download, hf_hub_url
        from huggingface_hub.utils import logging as hub_logging

        self._stop_if_abandoned()
        try:
            with quiet(hub_logging.get_logger()):
                # With no connection this fails at once, where the download would try again for half a minute.
                url = hf_hub_url(self.model, file, revision=self._revision)
                size = get_hf_file_metadata(url, timeout=_RETRY_SECONDS).size
                self.has_answer, bar = True, self._bar(size if file == WEIGHTS else None)
                path = hf_hub_download(self.model, file, revision=self._revision, tqdm_class=bar)
        except Exception as error:
            raise _NotDownloaded(_why_not_downloaded(self.model, file, error)) from error
        if file == CONFIG:
            # A network of no use is refused before its weights are fetched.
            read_config(self.model, Path(path).parent)

    def _bar(self, size: int | None) -> Any:
        """A progress bar that draws nothing, which is the hub's only way to tell how far it is."""
        from tqdm import tqdm

        download = self

        class Bar(tqdm):
            def __init__(self, *arguments: Any, **options: Any) -> None:
                super().__init__(*arguments, **options | {"disable": True})

            def update(self, n: float | None = 1) -> None:
                download._stop_if_abandoned()
                self.n += n or 0
                if size:
                    download.fraction = max(download.fraction, min(self.n / size, 1.0))

        return Bar

    def _stop_if_abandoned(self) -> None:
        if self.is_abandoned:
            raise RoseCDLError("The download was cancelled.")


def _why_not_downloaded(name: str, file: str, error: BaseException) -> str:
    from huggingface_hub.errors import GatedRepoError, OfflineModeIsEnabled

    status = getattr(getattr(error, "response", None), "status_code", None)
    if isinstance(error, OfflineModeIsEnabled):
        return f"{name} cannot be downloaded in offline mode. Unset HF_HUB_OFFLINE, or give a folder with the network."
    if isinstance(error, GatedRepoError):
        return f"{name} is gated. Accept its terms on the Hugging Face hub and run hf auth login, or use {EXAMPLE}."
    if status in (401, 403, 404) and file == CONFIG:
        return (
            f"{name} is neither a folder nor a network that the Hugging Face hub offers. "
            f"Check the spelling, or use {EXAMPLE}."
        )
    if status in (401, 403, 404):
        return f"{name} has no {file} on the Hugging Face hub. Use a network that has, such as {EXAMPLE}."
    if isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionError | TimeoutError):
        return f"{name} cannot be saved ({error.strerror}). Make room, or set HF_HOME to another folder."
    return (
        f"{name} cannot be downloaded ({brief(error)}). "
        "Check the connection and try again, or give a folder with the network."
    )
