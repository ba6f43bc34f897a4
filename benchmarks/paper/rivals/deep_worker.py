"""Runs where the deep rivals are installed and napari_rosecdl may not be: deep_worker.py RIVAL FOLDER SECONDS

For each line on its input it scores FOLDER/signal.npy, `(T, C)`, into FOLDER/score.npy, and answers with a line.
The networks and their training are their packages' own. Those score one window for every sample, which would take
hours on a CPU, so here the windows lie end to end, as in the networks' own papers.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import torch

BATCH, RATE = 16, 1e-3
"""Small batches and the highest rate of TSB-AD's search make the most of a short training."""
SCORING_BATCH = 64
TIMESFM, CONTEXT, HORIZON = "google/timesfm-2.5-200m-pytorch", 256, 96


def train_for(seconds: float, network: torch.nn.Module, fit: Callable[[], object]) -> None:
    """The clock starts at the first batch."""
    starts = []

    def watch(*_: object) -> None:
        starts.append(time.perf_counter())
        if starts[-1] - starts[0] > seconds:
            raise TimeoutError

    with network.register_forward_pre_hook(watch), suppress(TimeoutError):
        fit()
    network.eval()


def by_windows(signal: np.ndarray, length: int, score: Callable[[torch.Tensor], torch.Tensor]) -> np.ndarray:
    starts = np.minimum(np.arange(0, len(signal), length), len(signal) - length)
    places, scores = starts[:, None] + np.arange(length), np.empty(len(signal))
    with torch.no_grad():
        scores[places] = torch.cat([score(batch) for batch in torch.from_numpy(signal[places]).split(SCORING_BATCH)])
    return scores


def timesnet(signal: np.ndarray, seconds: float) -> np.ndarray:
    from TSB_AD.models.TimesNet import TimesNet

    rival = TimesNet(win_size=96, enc_in=signal.shape[1], epochs=50, batch_size=BATCH, lr=RATE)
    train_for(seconds, rival.model, lambda: rival.fit(signal))
    return by_windows(signal, rival.win_size, lambda batch: (rival.model(batch) - batch).square().mean(dim=2))


def anomaly_transformer(signal: np.ndarray, seconds: float) -> np.ndarray:
    torch.Tensor.cuda = lambda tensor: tensor  # it asks for a GPU even where there is none
    from TSB_AD.models.AnomalyTransformer import AnomalyTransformer, my_kl_loss

    rival = AnomalyTransformer(win_size=50, input_c=signal.shape[1], batch_size=BATCH // 4, lr=RATE / 10)
    train_for(seconds, rival.model, lambda: rival.fit(signal))

    def score(batch: torch.Tensor) -> torch.Tensor:
        output, attentions, priors, _ = rival.model(batch)
        pairs = [(seen, prior / prior.sum(dim=3, keepdim=True)) for seen, prior in zip(attentions, priors, strict=True)]
        discrepancy = sum(my_kl_loss(*pair) + my_kl_loss(*pair[::-1]) for pair in pairs)
        return torch.softmax(-50 * discrepancy, dim=1) * (output - batch).square().mean(dim=2)

    return by_windows(signal, rival.win_size, score)


def dagmm(signal: np.ndarray, seconds: float) -> np.ndarray:
    """One channel is seen through a window, and several a sample at a time."""
    import pandas as pd
    from merlion.models.anomaly.dagmm import DAGMM, DAGMMConfig

    length = 24 if signal.shape[1] == 1 else 1
    rival = DAGMM(DAGMMConfig(sequence_len=length))
    network = rival.dagmm = rival._build_model(signal.shape[1])
    rival.optimizer = torch.optim.Adam(network.parameters(), rival.lr)
    rival._get_anomaly_score = lambda _: None
    table = pd.DataFrame(signal, pd.date_range("2000", periods=len(signal), freq="s"))
    train_for(seconds, network, lambda: rival._train(table))
    windows = torch.from_numpy(signal).unfold(0, length, 1).transpose(1, 2)
    with torch.no_grad():
        latent = torch.cat([network(batch.contiguous())[2] for batch in windows.split(2**14)])
        energy = network.compute_energy(latent, size_average=False)[0].numpy()
    return np.pad(energy, (length // 2, (length - 1) // 2), "edge")


@cache
def _forecaster():
    import timesfm

    model = timesfm.TimesFM_2p5_200M_torch.from_pretrained(TIMESFM, torch_compile=False)
    settings = {"normalize_inputs": True, "force_flip_invariance": False, "infer_is_positive": False}
    model.compile(timesfm.ForecastConfig(CONTEXT, HORIZON, per_core_batch_size=SCORING_BATCH // 2, **settings))
    return model


def timesfm(signal: np.ndarray, _: float) -> np.ndarray:
    """It is pretrained, and forecasts each channel alone. The first stretch has no past, and gets the usual error."""
    errors = np.zeros(len(signal))
    for channel in signal.T:
        pasts = [channel[max(start - CONTEXT, 0) : start] for start in range(HORIZON, len(signal), HORIZON)]
        forecast = _forecaster().forecast(HORIZON, pasts)[0].ravel()
        errors[HORIZON:] += np.square(forecast[: len(signal) - HORIZON] - channel[HORIZON:])
    errors[:HORIZON] = np.median(errors[HORIZON:])
    return errors


RIVALS = {"DAGMM": dagmm, "Anomaly Transformer": anomaly_transformer, "TimesNet": timesnet, "TimesFM": timesfm}

if __name__ == "__main__":
    run, folder, limit = RIVALS[sys.argv[1]], Path(sys.argv[2]), float(sys.argv[3])
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # the packages print as they go
    run(np.random.default_rng(0).standard_normal((1000, 1), np.float32), 0.1)  # imports and loads, untimed
    print("ready", file=answers, flush=True)
    for _ in sys.stdin:
        torch.manual_seed(0)
        np.random.seed(0)  # noqa: NPY002, as Merlion shuffles with it
        np.save(folder / "score.npy", run(np.load(folder / "signal.npy"), limit))
        print("done", file=answers, flush=True)
