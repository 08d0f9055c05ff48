from copy import deepcopy

import pytest
import torch

from evokd.encoders.catalogue import build_network
from evokd.encoders.config import ConformerConfig, EEGNetConfig, InceptionConfig, UNetConfig
from evokd.encoders.kernels import dropout
from evokd.encoders.unet import UNetDecoder
from evokd.recipes.catalogue import load_recipe

WITHOUT_DROPOUT = [
    EEGNetConfig(filters=16, depth=4, pools=(2, 4), dropout=0),
    EEGNetConfig(filters=4, depth=2, kernels=(65, 17), pools=(3, 8), dropout=0),
    InceptionConfig(dropout=0),
    InceptionConfig(modified=False, dropout=0),
    ConformerConfig(blocks=2, dropout=0),
    ConformerConfig(blocks=1, modified=False, dropout=0),
]


def count(*modules):
    return sum(parameter.numel() for module in modules for parameter in module.parameters())


def network_of(name):
    recipe = load_recipe(name)
    return build_network(recipe.network, len(recipe.preprocessing.channels), recipe.preprocessing.n_times)


def test_borras_eegnet_has_the_published_parameters_layer_by_layer():
    network = network_of("transfer-eegnet")
    assert [*map(count, network.stages), count(network.classifier(2))] == [520, 16, 128, 32, 272, 256, 32, 130]


def test_the_unet_and_its_head_have_the_published_parameters():
    network = network_of("spellerssl")
    assert count(network, UNetDecoder(network)) == 10_828_544
    assert count(network.classifier(2)) == 330_754


@pytest.mark.parametrize(("name", "published"), [("eegnet", 7_400), ("inception", 34_000), ("conformer", 458_000)])
def test_the_modified_networks_are_about_the_published_size(name, published):
    network = network_of(f"supervised-{name}")
    assert count(network, network.classifier(1)) == pytest.approx(published, rel=0.05)


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("config", WITHOUT_DROPOUT, ids=lambda config: config.name)
def test_the_fast_form_is_the_plain_one_at_every_freeze_depth(config, training):
    torch.manual_seed(0)
    original = build_network(config, 8, 100).double()
    for name, tensor in original.state_dict().items():
        if tensor.ndim == 1:  # Fresh norms are the identity, which would hide a mistake in folding them.
            tensor.copy_(torch.rand_like(tensor) + (0.5 if "var" in name else -0.5))
    epochs = torch.randn(6, 8, 100, dtype=torch.float64) + 0.3
    direction = torch.randn(6, original.n_features, dtype=torch.float64)
    assert len(original.stages) == config.n_stages
    for depth in range(config.n_stages + 1):
        fast, plain = (deepcopy(original).freeze(depth).train(training) for _ in range(2))
        plain.fast = False
        outputs = fast(epochs), plain(epochs)
        torch.testing.assert_close(*outputs)
        for output in outputs if depth < config.n_stages else ():
            (output * direction).sum().backward()
        torch.testing.assert_close(*([p.grad for p in network.parameters()] for network in (fast, plain)))
        statistics = ({k: v for k, v in n.state_dict().items() if "running" in k} for n in (fast, plain))
        torch.testing.assert_close(*statistics)


@pytest.mark.parametrize("config", WITHOUT_DROPOUT[:3], ids=lambda config: config.name)
def test_long_epochs_are_convolved_in_blocks_to_the_same_result(config):
    network, epochs = build_network(config, 3, 333).double(), torch.randn(4, 3, 333, dtype=torch.float64)
    torch.testing.assert_close(network.fast_forward(epochs), network.plain_forward(epochs))


def test_a_frozen_stage_keeps_its_weights_and_running_statistics():
    torch.manual_seed(0)
    network = build_network(EEGNetConfig(), 8, 100).freeze(4).train()
    before = deepcopy(network.stages)
    network(torch.randn(8, 8, 100)).square().sum().backward()
    torch.optim.SGD(network.parameters(), lr=0.1).step()
    unchanged = [
        all(map(torch.equal, old.state_dict().values(), new.state_dict().values()))
        for old, new in zip(before, network.stages, strict=True)
    ]
    assert unchanged == [True] * 4 + [False] * 3


@pytest.mark.parametrize("config", [*WITHOUT_DROPOUT, UNetConfig(width=2)], ids=lambda config: config.name)
def test_the_shortest_allowed_epoch_trains(config):
    network = build_network(config, 3, config.min_times)
    assert network(torch.randn(4, 3, config.min_times)).shape == (4, network.n_features)


@pytest.mark.parametrize("rate", [0.25, 0.5, 0.55])
def test_cheap_dropout_drops_at_its_rate_and_keeps_the_mean(rate):
    torch.manual_seed(0)
    dropped = dropout(torch.ones(7, 301, 99), torch.nn.Dropout(rate))
    assert (dropped == 0).float().mean() == pytest.approx(rate, abs=0.005)
    assert dropped.mean() == pytest.approx(1, abs=0.01)
