import pytest

from evokd.errors import EvokdError
from evokd.recipes.catalogue import load_recipe, recipe_names


@pytest.mark.parametrize("name", recipe_names())
def test_a_written_recipe_reads_back_the_same(name, tmp_path):
    (tmp_path / "copy.yaml").write_text(load_recipe(name).to_yaml(), encoding="utf-8")
    assert load_recipe(tmp_path / "copy.yaml") == load_recipe(name)
    assert load_recipe(name).name == name


def test_a_file_extends_a_built_in_recipe(tmp_path):
    (tmp_path / "mine.yaml").write_text("extends: supcon-eegnet\ntraining: {learning_rate: 3e-4}\n")
    expected = load_recipe("supcon-eegnet").updated({"name": "mine", "learning_rate": 0.0003})
    assert load_recipe(tmp_path / "mine.yaml") == expected


def test_keys_may_be_short():
    recipe = load_recipe("speller").updated({"temperature": 0.5, "batch_size": 8, "fine_tuning.batch_size": 4})
    assert (recipe.objective.temperature, recipe.training.batch_size) == (0.5, 8)
    assert recipe.calibration.fine_tuning.batch_size == 4


def test_another_network_starts_from_its_own_defaults():
    recipe = load_recipe("supervised-eegnet").updated({"blocks": 2, "network.name": "conformer"})
    assert (recipe.network.blocks, recipe.network.dropout) == (2, 0.5)


@pytest.mark.parametrize("network", ["eegnet", "inception", "conformer"])
@pytest.mark.parametrize("objective", ["simclr", "supcon"])
def test_contrastive_recipes_search_three_keys(objective, network):
    recipe = load_recipe(f"{objective}-{network}")
    assert (recipe.objective.name, recipe.network.name) == (objective, network)
    assert set(recipe.search) == {"temperature", "projection_size", "frozen_layers"}
    assert recipe.search["frozen_layers"].high == recipe.network.n_stages


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temprature": 1}, 'did you mean "temperature"'),
        ({"training": {"epoch": 1}}, 'did you mean "epochs"'),
        ({"batch_size": "many"}, "training.batch_size"),
        ({"network.name": "conformer"}, "51 samples, and this conformer needs at least 69"),
        ({"frozen_layers": 8}, "eegnet has 7 stages"),
        ({"objective.name": "reconstruction"}, 'needs the network "unet"'),
        ({"search.tau": {"low": 0, "high": 1}}, 'unknown recipe key "tau"'),
        ({"search.temperature": {"low": 1, "high": 0}}, "low must be under high"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(EvokdError, match=message):
        load_recipe("speller").updated(changes)


def test_unknown_names_and_files_are_named(tmp_path):
    with pytest.raises(EvokdError, match='did you mean "supcon-eegnet"'):
        load_recipe("supcon-egnet")
    with pytest.raises(EvokdError, match=r"gone\.yaml"):
        load_recipe(tmp_path / "gone.yaml")
