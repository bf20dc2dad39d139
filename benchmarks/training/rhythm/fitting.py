"""PyTorch twins of the engine's layers, and the loop that fits them."""

import time
from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from app.signals.rhythm._network import Layer, Network, Shape


class Convolution(nn.Module):
    """On batches of channels by 1 by steps. Its normalisation is folded into the saved weights."""

    def __init__(self, inputs: int, outputs: int, shape: Shape, dropout: float = 0) -> None:
        super().__init__()
        self.shape, self.dropout = shape, dropout
        moves = {"stride": (1, shape.stride), "dilation": (1, shape.dilation)}
        ahead = (shape.taps - 1) * shape.dilation + 1 - shape.stride - shape.back
        self.even = ahead == shape.back
        self.padding = (shape.back, ahead)
        self.linear = nn.Conv2d(
            inputs,
            outputs,
            (1, shape.taps),
            padding=(0, shape.back * self.even),
            bias=not shape.rectified,
            **moves,
        )
        self.norm = nn.BatchNorm2d(outputs, momentum=0.02) if shape.rectified else None
        if shape.residual:
            nn.init.constant_(self.norm.weight, 0.4)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        y = functional.dropout2d(x, self.dropout, self.training) if self.dropout else x
        y = self.linear(y if self.even else functional.pad(y, self.padding))
        if self.norm:
            y = functional.relu(self.norm(y), inplace=True)
        return x + y if self.shape.residual else y

    def layer(self) -> Layer:
        weights = self.linear.weight[:, :, 0].permute(2, 1, 0).flatten(0, 1)
        biases = self.linear.bias
        if self.norm:
            scale = self.norm.weight / (self.norm.running_var + self.norm.eps).sqrt()
            weights, biases = weights * scale, self.norm.bias - self.norm.running_mean * scale
        return Layer(
            self.shape, *(np.array(part.tolist(), np.float32) for part in (weights, biases))
        )


def halving(inputs: int, outputs: int) -> Convolution:
    return Convolution(inputs, outputs, Shape(4, stride=2, back=1))


def residual(width: int, dilation: int, dropout: float = 0, *, causal: bool = False) -> Convolution:
    shape = Shape(3, dilation=dilation, back=dilation * (1 + causal), residual=True)
    return Convolution(width, width, shape, dropout)


def pointwise(inputs: int, outputs: int, dropout: float = 0, *, last: bool = False) -> Convolution:
    return Convolution(inputs, outputs, Shape(1, rectified=not last), dropout)


def stacks(**layers: Iterable[Convolution]) -> nn.ModuleDict:
    model = nn.ModuleDict({name: nn.Sequential(*own) for name, own in layers.items()})
    return model.to(memory_format=torch.channels_last)


def batch(x: np.ndarray) -> torch.Tensor:
    """From examples by steps by channels."""
    return torch.from_numpy(x).permute(0, 2, 1).unsqueeze(2)


def rows(y: torch.Tensor) -> torch.Tensor:
    """To examples by steps by channels."""
    return y[:, :, 0].permute(0, 2, 1).float()


def among(scores: torch.Tensor, allowed: np.ndarray) -> torch.Tensor:
    """Cross-entropy where any class whose bit is set in `allowed` is right."""
    bits = torch.from_numpy(allowed.astype(np.int64))[..., None] >> torch.arange(scores.shape[-1])
    return scores.logsumexp(-1) - scores.masked_fill(bits & 1 == 0, -1e4).logsumexp(-1)


def yes_or_no(odds: torch.Tensor, truth: np.ndarray) -> torch.Tensor:
    """Mean cross-entropy; a `truth` that is negative or NaN counts for nothing."""
    known = torch.from_numpy((truth >= 0).astype(np.float32))
    target = torch.from_numpy(np.nan_to_num(truth).clip(0, 1).astype(np.float32))
    return functional.binary_cross_entropy_with_logits(odds, target, known)


def fit(
    model: nn.ModuleDict,
    losses: Callable[[], dict[str, torch.Tensor]],
    steps: int,
    rate: float = 0.006,
    decay: float = 0.05,
) -> Network:
    """AdamW on the sum of `losses`, with a rate that warms up and then falls to nothing."""
    weights, rest = ([p for p in model.parameters() if (p.ndim > 1) == k] for k in (True, False))
    groups = [{"params": weights, "weight_decay": decay}, {"params": rest, "weight_decay": 0}]
    optimiser = torch.optim.AdamW(groups, rate, betas=(0.9, 0.98), fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / 100, 1, 1.5 * (1 - step / steps))
    )
    # Half precision is quicker only where the processor has it.
    half = torch.cpu._is_avx512_bf16_supported()
    recent, began = {}, time.process_time()
    for step in range(1, steps + 1):
        with torch.autocast("cpu", enabled=half):
            parts = losses()
        optimiser.zero_grad()
        sum(parts.values()).backward()
        nn.utils.clip_grad_norm_(model.parameters(), 1.0, foreach=True)
        optimiser.step()
        schedule.step()
        for name, part in parts.items():
            recent[name] = recent.get(name, 0) + part.item() / (steps // 5)
        if step % (steps // 5) == 0:
            told = ", ".join(f"{name} {value:.4f}" for name, value in recent.items())
            print(f"  step {step}, {time.process_time() - began:.0f} s: {told}", flush=True)
            recent = {}
    return {name: tuple(each.layer() for each in stack) for name, stack in model.items()}
