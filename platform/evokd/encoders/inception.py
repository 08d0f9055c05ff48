"""EEG-Inception (Santamaría-Vázquez et al. 2020), and Conceição's form without pooling."""

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, elu

from evokd.encoders.config import InceptionConfig
from evokd.encoders.kernels import banded, batch_norm, dropout, pool
from evokd.encoders.network import Network, layers, same_padding


class Branches(nn.ModuleList):
    """Blocks side by side. With `split`, each sees its own part of the maps."""

    def __init__(self, blocks: list[nn.Module], *, split: bool = False) -> None:
        super().__init__(blocks)
        self.split = split

    def forward(self, maps: Tensor) -> Tensor:
        inputs = maps.chunk(len(self), dim=1) if self.split else [maps] * len(self)
        return torch.cat([block(part) for block, part in zip(self, inputs, strict=True)], dim=1)


class Inception(Network):
    def __init__(self, config: InceptionConfig, n_channels: int, n_times: int) -> None:
        def block(inputs: int, outputs: int, kernel: tuple[int, int], groups: int = 1) -> nn.Module:
            convolution = nn.Conv2d(inputs, outputs, kernel, groups=groups, bias=inputs == 1)
            activation = nn.BatchNorm2d(outputs), nn.ELU(), nn.Dropout(config.dropout)
            return nn.Sequential(same_padding(kernel[1]), convolution, *activation)

        def pooled(stage: nn.Module, size: int) -> nn.Module:
            return nn.Sequential(stage, nn.Identity() if config.modified else nn.AvgPool2d((1, size)))

        # The thesis counts about 34,000 parameters, which needs these second kernels rather than the original's.
        second, last = ((32, 16, 8), (32, 16)) if config.modified else ((16, 8, 4), (8, 4))
        super().__init__(
            n_channels,
            n_times,
            temporal=Branches([block(1, 8, (1, kernel)) for kernel in (64, 32, 16)]),
            spatial=pooled(Branches([block(8, 16, (n_channels, 1), groups=8) for _ in range(3)], split=True), 4),
            inception=pooled(Branches([block(48, 8, (1, kernel)) for kernel in second]), 2),
            first_output=pooled(block(24, 12, (1, last[0])), 2),
            second_output=pooled(block(12, 6, (1, last[1])), 2),
        )

    def fast_forward(self, epochs: Tensor) -> Tensor:
        """The first block, where the maps are largest, runs as matrix products, one branch at a time."""
        temporal, (spatial, first_pooling), (inception, second_pooling), *outputs = layers(self.stages)
        n_channels, n_times = self.input_shape
        rows, branches = epochs.transpose(0, 1).reshape(-1, n_times), []
        for first, second in zip(temporal, spatial, strict=True):
            bands = banded(first[1].weight.flatten(1), n_times)
            maps = _activate(torch.bmm(rows.expand(8, -1, -1), bands), first, first[1].bias)
            maps = second[1].weight.view(8, 2, n_channels) @ maps.view(8, n_channels, -1)
            branches.append(_activate(maps.view(16, -1, n_times), second))
        maps = _pool(torch.cat(branches), first_pooling)
        maps = _pool(torch.cat([_convolve(maps, block) for block in inception]), second_pooling)
        for block, pooling in outputs:
            maps = _pool(_convolve(maps, block), pooling)
        return maps.transpose(0, 1).flatten(1)


def _activate(maps: Tensor, block: nn.Module, bias: Tensor | None = None) -> Tensor:
    _, _, norm, _, drop = layers(block)
    return dropout(elu(batch_norm(maps, norm, bias)), drop)


def _convolve(maps: Tensor, block: nn.Module) -> Tensor:
    """The epochs stand in for an image's rows, so the maps keep their layout."""
    padding, convolution, *_ = layers(block)
    return _activate(conv2d(padding(maps.unsqueeze(0)), convolution.weight).squeeze(0), block)


def _pool(maps: Tensor, pooling: nn.Module) -> Tensor:
    return pool(maps, pooling.kernel_size[1]) if isinstance(pooling, nn.AvgPool2d) else maps  # type: ignore[index]
