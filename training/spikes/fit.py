"""The network of `processors.spikes.peaks.network` in PyTorch, and its training."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from processors.spikes.peaks.network import LAYERS, OFFSETS, PLACES, TAPS

_WIDTHS, _CONTEXT, _HIDDEN = (24, 32, 32, 32), 64, (96, 48)
_BATCH, _RATE, _DECAY = 256, 4e-3, 0.05


class Network(nn.Module):
    def __init__(self, traces, facts):
        super().__init__()
        length, count = traces.shape[1:]
        self.mean = torch.tensor(facts.mean(axis=0))
        self.deviation = torch.tensor(facts.std(axis=0) + 0.02)
        self.context = nn.Linear(facts.shape[1], _CONTEXT)
        self.steer = nn.Linear(_CONTEXT, _WIDTHS[1], bias=False)
        sizes = zip((count, *_WIDTHS), _WIDTHS, strict=False)
        # In two dimensions, with the traces last in memory, PyTorch is twice as fast as in one.
        layers = (nn.Conv2d(*size, (1, TAPS), (1, 2), (0, TAPS // 2)) for size in sizes)
        self.convolutions = nn.ModuleList(layers).to(memory_format=torch.channels_last)
        self.hidden0 = nn.Linear(_WIDTHS[-1] * length // 2**LAYERS + _CONTEXT, _HIDDEN[0])
        self.hidden1 = nn.Linear(*_HIDDEN)
        self.out = nn.Linear(_HIDDEN[1], 1 + len(OFFSETS) + count)

    def forward(self, traces, facts):
        facts = ((facts - self.mean) / self.deviation).clamp(-6, 6)
        if self.training:  # so that it leans on no single fact
            facts = facts + 0.15 * torch.randn_like(facts)
        context, x = self.context(facts).relu(), traces[:, None].permute(0, 3, 1, 2)
        for layer, convolution in enumerate(self.convolutions):
            x = convolution(x)
            x = (x + self.steer(context)[:, :, None, None] if layer == 1 else x).relu()
        x = torch.cat([x.permute(0, 2, 3, 1).flatten(1), context], 1)
        x = self.hidden0(functional.dropout(x, 0.1, self.training)).relu()
        odds, places, mix = self.out(self.hidden1(x).relu()).tensor_split((1, 1 + len(OFFSETS)), 1)
        return odds[:, 0], places + (traces[:, PLACES] @ mix[:, :, None])[:, :, 0]

    def arrays(self):
        arrays = {"mean": self.mean, "deviation": self.deviation, "steer": self.steer.weight.T}
        for name in ("context", "hidden0", "hidden1", "out"):
            layer = getattr(self, name)
            arrays |= {name: layer.weight.T, f"{name}_bias": layer.bias}
        for number, layer in enumerate(self.convolutions):
            kernel = layer.weight[:, :, 0].permute(2, 1, 0).flatten(0, 1)
            arrays |= {f"conv{number}": kernel, f"conv{number}_bias": layer.bias}
        return {name: values.detach().numpy().astype(np.float16) for name, values in arrays.items()}


def fit(examples, epochs, seed=0):
    """A trained `Network`. `examples` has the arrays of `examples.examples`."""
    torch.manual_seed(seed)
    torch.set_flush_denormal(True)
    network = Network(examples["traces"], examples["facts"])
    traces, facts, offset = (torch.from_numpy(examples[k]) for k in ("traces", "facts", "offset"))
    real = offset.isfinite()
    target = (-0.5 * ((offset[:, None] - torch.tensor(OFFSETS)) / 0.005) ** 2).softmax(1).float()
    optimiser = torch.optim.AdamW(network.parameters(), _RATE, weight_decay=_DECAY)
    steps = epochs * (len(real) // _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, steps, pct_start=0.15)
    for epoch in range(epochs):
        losses = []
        for rows in torch.randperm(len(real)).split(_BATCH)[: len(real) // _BATCH]:
            odds, places = network(traces[rows].float(), facts[rows])
            own = real[rows]
            kind = functional.binary_cross_entropy_with_logits(odds, own.float())
            time = functional.cross_entropy(places[own], target[rows][own])
            optimiser.zero_grad()
            (kind + 0.15 * time).backward()
            optimiser.step()
            schedule.step()
            losses.append((kind.item(), time.item()))
        print(f"pass {epoch + 1}: losses", np.mean(losses, axis=0).round(4), flush=True)
    return network.eval()
