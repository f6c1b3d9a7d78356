import doctest
import pickle
import random
import runpy
from datetime import datetime, timedelta
from itertools import combinations
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from river import checks, compose, evaluate, linear_model, metrics, preprocessing
from river.checks import common

from stream_cliques import ContactError, OutOfOrderError, SettingsError
from stream_cliques.alerts import features as module
from stream_cliques.alerts.features import GroupFeatures

NODES = "abcdef"
NEED_EVERY_KEY = ["emerging_features", "disappearing_features", "radically_disappearing_features"]
DATASET_CHECKS = [
    "learn_one",
    "pickling",
    "shuffle_features_no_impact",
    "predict_one_pure",
    "predict_one_before_any_learn",
    "no_state_aliasing_with_input",
    "clone_is_independent",
    "transform_one",
    "bounded_memory_growth",
]


def contact(u, v, t):
    return {"u": u, "v": v, "t": t}


def chatter(count):
    chance = random.Random(0)
    return [contact(*chance.sample(NODES, 2), t) for t in range(count)]


def by_definition(contacts, delta, gamma):
    u, v, now = contacts[-1]

    def count(a, b):
        return len({t for x, y, t in contacts if {x, y} == {a, b} and t >= now - delta})

    partners = {a: {b for b in NODES if a != b and count(a, b) >= gamma} for a in NODES}
    groups = [
        members
        for size in range(2, len(NODES) + 1)
        for members in combinations(NODES, size)
        if {u, v} <= set(members)
        and all(b in partners[a] for a, b in combinations(members, 2))
        and not set.intersection(*(partners[a] for a in members))
    ]
    return {
        "pair_contacts": count(u, v),
        "fewer_partners": min(len(partners[u]), len(partners[v])),
        "more_partners": max(len(partners[u]), len(partners[v])),
        "common_partners": len(partners[u] & partners[v]),
        "groups": len(groups),
        "group_size": max(map(len, groups), default=0),
    }


@given(st.integers(0, 10**6), st.integers(0, 8), st.integers(1, 3))
def test_features_meet_their_definition_before_and_after_learning(seed, delta, gamma):
    chance = random.Random(seed)
    contacts = [(*chance.sample(NODES, 2), t) for t in sorted(chance.choices(range(10), k=40))]
    features = GroupFeatures(delta, gamma)
    for seen, row in enumerate(contacts, 1):
        before = features.transform_one(contact(*row))
        features.learn_one(contact(*row))
        assert before == features.transform_one(contact(*row)) == by_definition(contacts[:seen], delta, gamma)


def test_transforming_changes_nothing_even_far_ahead():
    features = GroupFeatures(30)
    for x in chatter(50):
        features.learn_one(x)
    before = pickle.dumps(features)
    assert features.transform_one(contact("a", "b", 50))["group_size"] > 2
    assert features.transform_one(contact("a", "new", 10**9))["more_partners"] == 1
    assert pickle.dumps(features) == before


@pytest.mark.parametrize("max_delay", [None, 0, 20])
def test_nodes_are_forgotten(monkeypatch, max_delay):
    monkeypatch.setattr(module, "REMEMBERED_CONTACTS", 50)
    features, sizes = GroupFeatures(5, max_delay=max_delay), []
    for t in range(1000, 2000):
        features.learn_one(contact(t, -t, t))
        sizes.append(len(pickle.dumps(features)))
    assert sizes[-1] == sizes[100]


def test_rivers_own_checks_pass_and_each_that_is_skipped_is_accounted_for():
    checks.check_estimator(features := GroupFeatures("5m", 2))
    assert features._unit_test_skips() == {f"check_{name}" for name in DATASET_CHECKS + NEED_EVERY_KEY}


@pytest.mark.parametrize("name", DATASET_CHECKS)
def test_rivers_check_on_contacts(name):
    getattr(common, f"check_{name}")(GroupFeatures(20, 2, max_delay=0), [(x, None) for x in chatter(100)])


def test_a_pipeline_and_its_clone_take_dates_under_other_keys():
    pipeline = GroupFeatures("1m", u="a", v="b", t="when") | compose.Select("group_size")
    noon = datetime(2026, 3, 10, 12)
    for a, b in ("xy", "xz"):
        pipeline.learn_one({"a": a, "b": b, "when": noon})
    closing = {"a": "y", "b": "z", "when": noon + timedelta(minutes=1)}
    assert pipeline.transform_one(closing) == {"group_size": 3}
    assert pipeline.transform_one(closing | {"when": noon + timedelta(seconds=61)}) == {"group_size": 2}
    assert pipeline.clone().transform_one(closing) == {"group_size": 2}


def test_later_steps_learn_from_the_features():
    scaler = preprocessing.MaxAbsScaler()
    pipeline = GroupFeatures(60) | scaler
    for u, v in combinations("abcd", 2):
        pipeline.learn_one(contact(u, v, 0))
    assert pipeline.transform_one(contact("x", "y", 0))["group_size"] == 2 / 4


def test_a_contact_with_oneself_is_skipped():
    features = GroupFeatures(60)
    features.learn_one(contact("a", "a", 0))
    assert set(features.transform_one(contact("a", "a", 0)).values()) == {0}
    assert features.transform_one(contact("a", "b", 0))["more_partners"] == 1


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        ({"u": "a", "t": 9}, ContactError, "no key 'v'"),
        (contact([], "b", 9), ContactError, "cannot be a label"),
        (contact("a", "b", "noon"), ContactError, "not a time"),
        (contact("a", "b", datetime(2026, 1, 1)), ContactError, "a number"),
        (contact("a", "b", 4), OutOfOrderError, "4 came after 5"),
    ],
)
def test_a_bad_contact_is_refused_and_changes_nothing(bad, error, message):
    features = GroupFeatures(60, max_delay=0)
    features.learn_one(contact("a", "b", 5))
    before = pickle.dumps(features)
    for method in (features.learn_one, features.transform_one):
        with pytest.raises(error, match=message):
            method(bad)
    assert pickle.dumps(features) == before


def test_bad_settings_are_refused_at_once():
    with pytest.raises(SettingsError, match="gamma"):
        GroupFeatures(60, 0)


def test_the_docstring_example_runs():
    assert doctest.testmod(module) == (0, 4)


def test_the_example_tells_passing_chats_from_meetings(capsys):
    examples = Path(__file__).parents[2] / "examples"
    runpy.run_path(str(examples / "river_pipeline.py"), run_name="__main__")
    _, *kinds = map(str.split, capsys.readouterr().out.splitlines())
    _, *rows = (examples / "office-day.csv").read_text(encoding="utf-8").splitlines()
    assert sum(int(count) for count, _ in kinds) == len(rows)
    chats, small_meetings, large_meetings = (float(size) for _, size in kinds)
    assert chats < 2 < small_meetings < 5 < large_meetings


class Noting(linear_model.LogisticRegression):
    def __init__(self):
        super().__init__()
        self.predicted, self.learned = [], []

    def predict_proba_one(self, x):
        self.predicted.append(x)
        return super().predict_proba_one(x)

    def learn_one(self, x, y):
        self.learned.append(x)
        super().learn_one(x, y)


@pytest.mark.parametrize("delay", [3, 100, lambda x, _: 7 * x["t"] % 40], ids=["short", "long", "uneven"])
def test_delayed_labels_change_no_feature(delay):
    contacts, model = chatter(200), Noting()
    rows = [(x["u"], x["v"], x["t"]) for x in contacts]
    expected = [by_definition(rows[: seen + 1], 20, 2) for seen in range(len(rows))]
    dataset = [(x, each["group_size"] > 2) for x, each in zip(contacts, expected, strict=True)]
    with compose.learn_during_predict():
        evaluate.progressive_val_score(dataset, GroupFeatures(20, 2) | model, metrics.ROCAUC(), "t", delay)
    assert model.predicted == expected
    assert sorted(map(repr, model.learned)) == sorted(map(repr, expected))


def test_labels_that_come_out_of_order_need_no_special_mode():
    model, dataset = Noting(), [(x, x["t"] % 2 == 0) for x in chatter(200)]
    pipeline = GroupFeatures(20, 2) | model
    evaluate.progressive_val_score(dataset, pipeline, metrics.ROCAUC(), "t", lambda x, _: 7 * x["t"] % 40)
    rows = [(x["u"], x["v"], x["t"]) for x, _ in dataset]
    assert len(model.learned) == 200
    assert pipeline["GroupFeatures"].transform_one(dataset[120][0]) == by_definition(rows[:121], 20, 2)


def test_a_contact_whose_window_is_forgotten_is_refused(monkeypatch):
    monkeypatch.setattr(module, "REMEMBERED_CONTACTS", 30)
    features = GroupFeatures(5)
    for x in chatter(100):
        features.learn_one(x)
    assert features.transform_one(contact("a", "b", 75))
    with pytest.raises(OutOfOrderError, match="max_delay"):
        features.transform_one(contact("a", "b", 74))
