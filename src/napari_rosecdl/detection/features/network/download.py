"""Getting a pretrained network from the Hugging Face hub: the only use of the internet."""

from __future__ import annotations

import threading
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

from napari_rosecdl.detection.features.network.transformers import (
    CONFIG,
    EXAMPLE,
    FILES,
    WEIGHTS,
    check_extra,
    folder_of,
    quiet,
    read_config,
)
from napari_rosecdl.detection.progress import Progress, ProgressCallback
from napari_rosecdl.errors import RoseCDLError, brief

_REPORT_SECONDS = 0.1
_downloading = threading.Lock()


def fetch(name: str, progress: ProgressCallback) -> None:
    """Make sure that the network is on this machine: download it if it is a hub name that is not cached."""
    check_extra()
    if folder_of(name) is not None:
        return
    progress(Progress("downloading", 0.0))
    # In a thread, so that a slow or silent server holds up neither the reports nor a cancel.
    download = _Download(name)
    download.start()
    try:
        while not wait([download.outcome], _REPORT_SECONDS).done:
            progress(Progress("downloading", download.fraction))
    finally:
        download.is_abandoned = True
    download.outcome.result()
    progress(Progress("downloading", 1.0))


class _Download(threading.Thread):
    def __init__(self, name: str) -> None:
        super().__init__(name="rosecdl-download", daemon=True)
        self.outcome: Future[None] = Future()
        self.fraction = 0.0
        self.is_abandoned = False
        self._model = name

    def run(self) -> None:
        try:
            with _downloading:
                for file in FILES:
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
                size = get_hf_file_metadata(hf_hub_url(self._model, file)).size
                path = hf_hub_download(self._model, file, tqdm_class=self._bar(size if file == WEIGHTS else None))
        except Exception as error:
            raise RoseCDLError(_why_not_downloaded(self._model, file, error)) from error
        if file == CONFIG:
            # A network of no use is refused before its weights are fetched.
            read_config(self._model, Path(path).parent)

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
