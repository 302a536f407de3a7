import pytest

from tests.problems.dense import build, optimum, outcome


def test_size():
    model = build("queue")
    assert (model.n_states, model.n_pairs, model.discount) == (100_000, 400_000, 0.999)


@pytest.mark.parametrize(
    ("length", "successors"),
    [(0, {0: 0.65, 1: 0.35}), (1, {0: 0.195, 1: 0.56, 2: 0.245}), (2, {1: 0.195, 2: 0.805})],
)
def test_arrivals_and_departures(length, successors):
    cost, found = outcome(build("queue", states=3), length, "speed 2")
    assert cost == pytest.approx(length + 300 * 0.3**2)
    assert found == pytest.approx(successors)


def test_a_longer_queue_is_served_faster():
    policy = list(optimum(build("queue", states=400))[1][:300])  # a full queue sheds jobs for free
    assert policy == sorted(policy)
    assert set(policy) == {"speed 1", "speed 2", "speed 3", "speed 4"}
