"""EEG Conformer (Song et al. 2023), and Conceição's form for short epochs."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import conv1d

from evokd.encoders.config import ConformerConfig
from evokd.encoders.kernels import dropout
from evokd.encoders.network import Network, layers

_WIDTH, _HEADS, _HIDDEN = 40, 10, 160


class Tokens(nn.Linear):
    """(n_epochs, width, 1, n_tokens) to projected (n_epochs, n_tokens, width)."""

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(input.squeeze(2).transpose(1, 2))


class Block(nn.Module):
    """A pre-norm transformer block. `drop` is how dropout is applied."""

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.attention_norm, self.feed_norm = nn.LayerNorm(_WIDTH), nn.LayerNorm(_WIDTH)
        self.qkv, self.merge = nn.Linear(_WIDTH, 3 * _WIDTH), nn.Linear(_WIDTH, _WIDTH)
        self.expand, self.contract = nn.Sequential(nn.Linear(_WIDTH, _HIDDEN), nn.GELU()), nn.Linear(_HIDDEN, _WIDTH)
        self.dropout = nn.Dropout(rate)

    def forward(
        self, tokens: Tensor, drop: Callable[[Tensor, nn.Dropout], Tensor] = lambda x, layer: layer(x)
    ) -> Tensor:
        queries, keys, values = (
            self.qkv(self.attention_norm(tokens)).unflatten(2, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        )
        attention = drop(torch.softmax(queries * _WIDTH**-0.5 @ keys.transpose(2, 3), dim=3), self.dropout)
        tokens = tokens + drop(self.merge((attention @ values).transpose(1, 2).flatten(2)), self.dropout)
        return tokens + drop(self.contract(drop(self.expand(self.feed_norm(tokens)), self.dropout)), self.dropout)


class Conformer(Network):
    def __init__(self, config: ConformerConfig, n_channels: int, n_times: int) -> None:
        kernel, pool, stride = config.kernel_pool_stride
        pooling = nn.AvgPool2d((1, pool), (1, stride))
        super().__init__(
            n_channels,
            n_times,
            temporal=nn.Conv2d(1, _WIDTH, (1, kernel)),
            spatial=nn.Conv2d(_WIDTH, _WIDTH, (n_channels, 1)),
            norm=nn.Sequential(nn.BatchNorm2d(_WIDTH), nn.ELU(), pooling, nn.Dropout(config.dropout)),
            tokens=Tokens(_WIDTH, _WIDTH),
            **{f"block{number}": Block(config.dropout) for number in range(config.blocks)},
        )
        self.rate = config.dropout

    def fast_forward(self, epochs: Tensor) -> Tensor:
        """The two convolutions are linear, so they fold into one; and dropout, much of the cost, is drawn cheaply."""
        temporal, spatial, norm, project, *blocks = layers(self.stages)
        mixing = spatial.weight.squeeze(3)
        kernels = torch.einsum("ofc,fk->ock", mixing, temporal.weight.flatten(1))
        maps = conv1d(epochs, kernels, spatial.bias + mixing.sum(2) @ temporal.bias).unsqueeze(2)
        tokens: Tensor = project(dropout(norm[:3](maps), norm[3]))
        for block in blocks:
            tokens = block(tokens, dropout)
        return tokens.flatten(1)

    def classifier(self, n_outputs: int) -> nn.Module:
        first = nn.Linear(self.n_features, 256), nn.ELU(), nn.Dropout(self.rate)
        second = nn.Linear(256, 32), nn.ELU(), nn.Dropout(0.6 * self.rate)
        return nn.Sequential(*first, *second, nn.Linear(32, n_outputs))
