"""EEGNet (Lawhern et al. 2018)."""

from torch import Tensor, nn
from torch.nn.functional import elu

from evokd.encoders.config import EEGNetConfig
from evokd.encoders.kernels import batch_norm, convolve, convolved_moments, dropout, norm_as_affine, pool
from evokd.encoders.network import Network, layers, same_padding


class EEGNet(Network):
    serves_fast = True

    def __init__(self, config: EEGNetConfig, n_channels: int, n_times: int) -> None:
        filters, maps, (first, second) = config.filters, config.filters * config.depth, config.kernels

        def summary(size: int) -> nn.Module:
            return nn.Sequential(nn.BatchNorm2d(maps), nn.ELU(), nn.AvgPool2d((1, size)), nn.Dropout(config.dropout))

        super().__init__(
            n_channels,
            n_times,
            temporal=nn.Sequential(same_padding(first), nn.Conv2d(1, filters, (1, first), bias=False)),
            temporal_norm=nn.BatchNorm2d(filters),
            spatial=nn.Conv2d(filters, maps, (n_channels, 1), groups=filters, bias=False),
            spatial_norm=summary(config.pools[0]),
            depthwise=nn.Sequential(same_padding(second), nn.Conv2d(maps, maps, (1, second), groups=maps, bias=False)),
            pointwise=nn.Conv2d(maps, maps, 1, bias=False),
            pointwise_norm=summary(config.pools[1]),
        )
        self.config = config

    def fast_forward(self, epochs: Tensor) -> Tensor:
        """The first three stages are linear, so the spatial one goes first and the temporal one sees fewer rows.

        Each convolution is then a product with a banded matrix, and the first norm folds into the spatial weights.
        """
        temporal, first_norm, spatial, first_summary, depthwise, pointwise, second_summary = layers(self.stages)
        n_channels, n_times = self.input_shape
        kernels, depth = temporal[1].weight.flatten(1), self.config.depth
        rows = epochs.transpose(0, 1).reshape(-1, n_times)
        moments = convolved_moments(rows, kernels) if first_norm.training else None
        scale, shift = (term.repeat_interleave(depth) for term in norm_as_affine(first_norm, moments, rows.numel()))
        mixing = spatial.weight.flatten(1)
        maps = (mixing * scale[:, None]) @ rows.view(n_channels, -1)
        maps = convolve(maps.view(len(kernels), -1, n_times), kernels)
        maps = self._summarise(maps.view(len(mixing), -1, n_times), first_summary, shift * mixing.sum(1))
        maps = convolve(maps, depthwise[1].weight.flatten(1))
        maps = (pointwise.weight.flatten(1) @ maps.flatten(1)).view(len(mixing), -1, maps.shape[2])
        return self._summarise(maps, second_summary).transpose(0, 1).flatten(1)

    @staticmethod
    def _summarise(maps: Tensor, stage: nn.Module, bias: Tensor | None = None) -> Tensor:
        norm, _, pooling, drop = layers(stage)
        return dropout(pool(elu(batch_norm(maps, norm, bias)), pooling.kernel_size[1]), drop)

    def constrain(self) -> None:
        spatial = layers(self.stages)[2].weight
        if self.config.max_norm and spatial.requires_grad:
            spatial.data.renorm_(2, 0, self.config.max_norm)
