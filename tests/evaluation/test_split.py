import pytest

from evokd.errors import EvokdError
from evokd.evaluation.split import Member, Split, Splitting, folds_of_people, split_people


def people(count, **special):
    return {f"p{number}": Member("even" if number % 2 == 0 else "odd") for number in range(count)} | special


def splitting(**values):
    return Splitting.parse(values, "split")


@pytest.mark.parametrize("count", range(3, 30, 4))
def test_everyone_has_exactly_one_role(count):
    split = split_people(people(count), splitting(seed=count))
    assert sorted(split.train + split.validation + split.test) == sorted(people(count))
    assert len(split.train) >= 2
    assert len(split.test) == max(1, round(count / 4))


def test_the_split_follows_the_seed_and_not_the_order():
    split = split_people(people(20), splitting())
    assert split == split_people(dict(reversed(people(20).items())), splitting())
    assert split != split_people(people(20), splitting(seed=1))


def test_people_and_data_sets_can_be_named():
    split = split_people(people(6), splitting(test="odd", validation=["p0"]))
    assert split == Split(("p2", "p4"), ("p0",), ("p1", "p3", "p5"))
    assert split_people(people(6), splitting(train=["even"], test=["p1"], validation=0)).train == ("p0", "p2", "p4")


def test_ids_that_look_like_numbers_can_be_named():
    assert split_people({str(n): Member("set") for n in range(4)}, splitting(test=[3])).test == ("3",)


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_people_are_all_tested_and_none_is_trained_on(count):
    assert split_people(people(count), splitting()) == Split((), (), tuple(people(count)))


def test_people_get_only_the_roles_that_they_can_fill():
    special = {"muse": Member("odd", trainable=False), "idle": Member("odd", testable=False)}
    for seed in range(10):
        split = split_people(people(4, **special), splitting(seed=seed))
        assert "muse" in split.test
        assert "idle" in split.train


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"test": ["p11"]}, 'did you mean "p1"'),
        ({"test": 3}, "give a share"),
        ({"test": ["p1"], "validation": ["odd"]}, "p1 would be in more than one"),
        ({"test": ["idle"]}, "too few labels"),
    ],
)
def test_an_impossible_split_is_refused(values, message):
    with pytest.raises(EvokdError, match=message):
        split_people(people(6, idle=Member("even", testable=False)), splitting(**values))


def test_folds_test_everyone_once():
    assert folds_of_people("abcde", 2) == [("a", "c", "e"), ("b", "d")]
    assert folds_of_people("ab", 5) == [("a",), ("b",)]


@pytest.mark.parametrize(
    ("count", "share", "validated"), [(5, 0.1, 1), (4, 0.1, 1), (3, 0.1, 0), (5, 0, 0), (20, 0.1, 2)]
)
def test_a_sweep_gets_a_validation_person_where_one_can_be_spared(count, share, validated):
    split = split_people(people(count), splitting(validation=share), least_validation=1)
    assert len(split.validation) == validated
    assert split.test == split_people(people(count), splitting(validation=share)).test
