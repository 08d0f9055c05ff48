"""Building blocks of the fast forms. Activations are (n_maps, n_epochs, n_times), so that a map is contiguous."""

import torch
from torch import Tensor, nn
from torch.nn import functional

# A longer epoch is convolved block by block, since its banded matrix would be nearly all zeros.
_LONGEST_BAND, _BLOCK = 160, 64


def convolve(maps: Tensor, kernels: Tensor) -> Tensor:
    """Each of (n_maps, n_rows, n_times) with its own of (n_maps, length), padded to the same length, as one product."""
    (n_maps, length), n_times = kernels.shape, maps.shape[2]
    before, after = (length - 1) // 2, length // 2
    if n_times <= _LONGEST_BAND:
        return maps @ _band(kernels, n_times)[:, before : before + n_times]
    blocks = functional.pad(maps, (before, after + -n_times % _BLOCK)).unfold(2, _BLOCK + length - 1, _BLOCK)
    return (blocks.flatten(1, 2) @ _band(kernels, _BLOCK)).view(n_maps, maps.shape[1], -1)[..., :n_times].contiguous()


def _band(kernels: Tensor, n_outputs: int) -> Tensor:
    """(n_maps, n_outputs + length - 1, n_outputs), in which each column holds the kernel one row further down."""
    n_maps, n_inputs = len(kernels), n_outputs + kernels.shape[1] - 1
    rows = functional.pad(kernels, (0, n_outputs)).repeat(1, n_outputs)[:, : n_outputs * n_inputs]
    return rows.view(n_maps, n_outputs, n_inputs).transpose(1, 2)


def convolved_moments(rows: Tensor, kernels: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and variance that convolving (n_rows, n_times) with each kernel would give, without convolving.

    Both follow from the rows' first and second moments, summed along the diagonals that a kernel slides over.
    """
    (n_rows, n_times), length = rows.shape, kernels.shape[1]
    pad = (length - 1) // 2, length // 2
    with torch.autocast("cpu", enabled=False):
        first = functional.pad(rows.mean(0), pad).unfold(0, n_times, 1).mean(1)
        second = functional.pad(_gram(rows) / n_rows, pad * 2)
        size = len(second)
        second = second.as_strided((length, length, n_times), (size, 1, size + 1)).mean(2)
        mean = kernels @ first
        return mean, ((kernels @ second) * kernels).sum(1) - mean**2


def _gram(rows: Tensor) -> Tensor:
    """NumPy knows that this product is symmetric, and does half the work."""
    return rows.T @ rows if rows.requires_grad else torch.from_numpy(rows.numpy().T @ rows.numpy())


def norm_as_affine(
    norm: nn.BatchNorm2d, moments: tuple[Tensor, Tensor] | None = None, n: int = 0
) -> tuple[Tensor, Tensor]:
    """A batch norm's scale and shift: from a batch's `moments` over `n` values, which it tracks, or from its own."""
    assert norm.running_mean is not None and norm.running_var is not None and norm.momentum is not None
    mean, variance = moments or (norm.running_mean, norm.running_var)
    if moments:
        with torch.no_grad():
            norm.running_mean.lerp_(mean, norm.momentum)
            norm.running_var.lerp_(variance * n / (n - 1), norm.momentum)
    scale = norm.weight * torch.rsqrt(variance + norm.eps)
    return scale, norm.bias - mean * scale


def batch_norm(maps: Tensor, norm: nn.BatchNorm2d, bias: Tensor | None = None) -> Tensor:
    """`norm` of (n_maps, n_epochs, n_times) plus a `bias` for each map, without a pass over the maps to add it."""
    assert norm.running_mean is not None and norm.momentum is not None
    bias = torch.zeros(len(maps)) if bias is None else bias
    if not norm.training:
        scale, shift = norm_as_affine(norm)
        return torch.addcmul((shift + scale * bias)[:, None, None], maps, scale[:, None, None])
    # Batch statistics cancel a bias: only the running mean sees it, and its gradient is zero.
    statistics = norm.running_mean, norm.running_var, norm.weight, norm.bias + 0 * bias
    normed = functional.batch_norm(maps.unsqueeze(0), *statistics, True, norm.momentum, norm.eps)
    norm.running_mean.data.add_(bias.detach(), alpha=norm.momentum)
    return normed.squeeze(0)


def pool(maps: Tensor, size: int) -> Tensor:
    """Average pooling along the last axis, as one matrix product."""
    n_times = maps.shape[-1]
    windows = torch.arange(n_times)[:, None] // size == torch.arange(n_times // size)
    return maps @ (windows / size).to(maps.dtype)


def dropout(values: Tensor, layer: nn.Dropout) -> Tensor:
    """Dropout that takes four decisions from each random number. Its rate is exact to 1 in 65,536."""
    if not layer.training or layer.p == 0:
        return values
    draws = torch.empty((values.numel() + 3) // 4, dtype=torch.int64).random_(-(2**63), None).view(torch.int16)
    mask = torch.empty(values.shape, dtype=values.dtype)
    torch.ge(draws[: values.numel()].view(values.shape), round(layer.p * 65536) - 32768, out=mask)
    return values * mask.mul_(1 / (1 - layer.p))
