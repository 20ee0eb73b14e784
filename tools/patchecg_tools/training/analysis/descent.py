"""The product's layers in PyTorch, and the gradient descent that sets their weights."""

from collections.abc import Callable

import numpy as np
import torch

from patchecg_tools.console import counted
from patchecg_tools.training.internals import Layers, Tensor

_RATE = 0.004


class TorchLayers(Layers):
    """Makes each layer's weights when it is first used."""

    library = torch

    def __init__(self) -> None:
        self.weights: dict[str, Tensor] = {}

    def dense(self, name: str, x: Tensor, units: int) -> Tensor:
        if name not in self.weights:
            size = (0.3 if name.endswith("output") else 1.0) / x.shape[-1] ** 0.5
            self.weights[name] = (size * torch.randn(x.shape[-1] + 1, units)).requires_grad_()
        return torch.nn.functional.linear(x, self.weights[name][:-1].T, self.weights[name][-1])

    def relu(self, x: Tensor) -> Tensor:
        return torch.relu(x)


def descend(name: str, loss: Callable[[Layers], Tensor], steps: int, decay: float, seed: int) -> Layers:
    """Lower ``loss``, which draws a new batch at each call. Return the weights as they are stored, for numpy."""
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    layers = TorchLayers()
    loss(layers)
    weights = list(layers.weights.values())
    optimiser = torch.optim.AdamW(weights, _RATE, weight_decay=decay, fused=True)
    for step in counted(f"Training the {name} network", range(steps)):
        optimiser.param_groups[0]["lr"] = _RATE * min((step + 1) / 200, 1 - step / steps)
        optimiser.zero_grad()
        with torch.autocast("cpu", torch.bfloat16):
            value = loss(layers)
        value.backward()
        torch.nn.utils.clip_grad_norm_(weights, 1.0)
        optimiser.step()
    return Layers({key: each.detach().half().numpy().astype(np.float32) for key, each in layers.weights.items()})


def batch(rows: list[Tensor], length: int, fill: int = 0) -> Tensor:
    """Stack arrays into a tensor, each cut or padded to ``length`` rows."""
    out = np.full((len(rows), length, *rows[0].shape[1:]), fill, np.int64 if fill else np.float32)
    for place, values in zip(out, rows, strict=True):
        place[: len(values)] = values[:length]
    return torch.from_numpy(out)


def cross_entropy(logits: Tensor, labels: Tensor) -> Tensor:
    """The mean over all rows, of which those with a label of -1 add nothing."""
    flat = logits.float().flatten(0, -2)
    return torch.nn.functional.cross_entropy(flat, labels.flatten(), ignore_index=-1, reduction="sum") / len(flat)
