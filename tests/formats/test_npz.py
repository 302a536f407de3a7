import io
import zipfile

import numpy as np
import pytest

import mdpbench
from mdpbench.formats import limits, npz
from tests.formats.models import INPUTS, identity, pairs, refused
from tests.samples import inner

P = np.array([[[0.5, 0.5], [0.8, 0.2]], [[0, 1], [0.1, 0.9]]])
R = np.array([[5, 10], [-1, 2]])
FORMAT_1 = {
    "mdpbench_format": 1,
    "discount": 0.5,
    "minimize": True,
    "starts": [0, 2, 3],
    "rewards": [1.0, 2.0, 3.0],
    "actions": [1, 0, 0],
    "rows": [0, 1, 0],
    "indptr": [0, 2, 3],
    "indices": [0, 1, 1],
    "data": [0.25, 0.75, 1.0],
    "state_labels": np.frombuffer(b'["a", 7]', np.uint8),
    "action_labels": np.frombuffer(b'["x", "y"]', np.uint8),
}


def archive(save=np.savez, **arrays):
    file = io.BytesIO()
    save(file, **arrays)
    return file.getvalue()


def test_format_1_stays_readable(load):
    model = load("m.npz", archive(**FORMAT_1))
    assert (model.discount, model.minimize, model.n_rows) == (0.5, True, 2)
    assert pairs(model) == {
        ("a", "y"): (1, {"a": 0.25, 7: 0.75}),
        ("a", "x"): (2, {7: 1}),
        (7, "x"): (3, {"a": 0.25, 7: 0.75}),
    }


@pytest.mark.parametrize(
    "labels", [{}, {"state_labels": ["1", 1], "actions": ["a\0", "\r\ud800é", 10**30]}]
)
def test_export_reads_back_bit_for_bit(load, labels):
    model = mdpbench.MDP.from_shared_rows(
        [0, 0, 1], [0.1, -0.0, 1e200], [1, 0, 1], P[0], 1 / 3, minimize=True, **labels
    )
    file = io.BytesIO()
    npz.write(inner(model), file)
    assert identity(load("m.npz", file.getvalue())) == identity(model)


def test_plain_arrays(load):
    expected = identity(mdpbench.MDP.from_arrays(P, R, 0.9))
    assert identity(load("m.npz", archive(P=P, R=R), discount=0.9)) == expected
    assert identity(load("m.npz", archive(np.savez_compressed, P=P, R=R, discount=0.9))) == expected
    with refused("m.npz: state 0, action 0", "sum to 2"):
        load("m.npz", archive(P=2 * P, R=R), discount=0.9)


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        ({"mdpbench_format": 3, "rows": []}, ["format 3", "upgrade"]),
        ({"rewards": np.array([1, 2, None])}, ["`rewards` is pickled"]),
        ({"indices": [0, 2, 1]}, ["state 'a', action 'y'", "out of range"]),
        ({"indptr": [0, 4, 3]}, ["out of order"]),
        ({"indptr": [0, 2, 9]}, ["`indptr`"]),
        ({"starts": [0, 10**12, 3]}, ["`starts`"]),
        ({"rows": [0, 2, 0]}, ["rows[1] is 2"]),
        ({"actions": [0.5, 0, 0]}, ["`actions`", "whole numbers"]),
        ({"state_labels": np.frombuffer(b"[[", np.uint8)}, ["`state_labels`", "JSON"]),
        ({"discount": 1.5}, ["0 <= discount <= 1"]),
    ],
)
def test_refusals(load, change, parts):
    with refused("m.npz", *parts):
        load("m.npz", archive(**FORMAT_1 | change))


def test_other_files_are_refused(load):
    with refused("the arrays P and R"):
        load("m.npz", archive(x=P))
    with refused("not an NPZ archive"):
        load("m.npz", archive(P=P, R=R)[:-30])


@pytest.mark.parametrize(
    ("shape", "cause"), [((2, 10**4, 10**4), "does not hold"), ((2, 2 * 10**4, 10**4), "limit")]
)
def test_a_declared_shape_is_not_allocated(load, shape, cause):
    file = io.BytesIO(archive(R=R))
    with zipfile.ZipFile(file, "a") as zipped, zipped.open("P.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(member, header)
    with refused("m.npz", cause):
        load("m.npz", file.getvalue(), discount=0.9)


@pytest.mark.parametrize("limit", ["ARCHIVE_BYTES", "ARCHIVE_BYTES_AT_ANY_RATIO"])
def test_expansion_is_limited(load, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10**6)
    zeros = archive(np.savez_compressed, P=np.zeros((1, 1000, 1000), bool), R=R)
    with refused("8,000,000 bytes of expanded arrays"):
        load("m.npz", zeros, discount=0.9)


def test_a_misspelt_minimize_is_refused():
    with refused("`minimise` is unknown", "--minimize"):
        mdpbench.load(INPUTS / "minimise.npz")
    model = mdpbench.load(INPUTS / "minimise.npz", minimize=True)
    assert mdpbench.solve(model).value == pytest.approx([2])


@pytest.mark.parametrize("sense", [{"Minimize": 1}, {"is_cost": True}, {"maximize": False}])
def test_other_ways_to_ask_for_a_minimum_are_refused(load, sense):
    with refused(f"`{next(iter(sense))}` is unknown"):
        load("m.npz", archive(P=P, R=R, **sense), discount=0.9)


def test_arrays_that_are_not_used_are_named(load, caplog):
    load("m.npz", archive(P=P, R=R, gamma=0.5, maximize=True, costs=R), discount=0.9)
    assert "the arrays 'gamma', 'maximize' and 'costs' are ignored" in caplog.text
    load("m.npz", archive(**FORMAT_1, note=1))
    assert "the array 'note' is ignored" in caplog.text


def test_a_refusal_lists_the_arrays_and_their_shapes():
    with refused("`X` (2,), `A` (2,), `P` (2, 2, 2), `c` (2, 2)"):
        mdpbench.load(INPUTS / "costs.npz", discount=0.9)


def test_an_export_needs_all_its_parts(load, caplog):
    with refused("`minimixe` is damaged"):
        mdpbench.load(INPUTS / "damaged-name.npz")
    with refused("`minimize` is missing"):
        load("m.npz", archive(**{k: v for k, v in FORMAT_1.items() if k != "minimize"}))
    model = mdpbench.MDP.from_pairs(
        [0, 1], [1, 2], P[0], 0.5, ["x", "y"], state_labels=["a", "b"], durations=[1, 2]
    )
    file = io.BytesIO()
    npz.write(inner(model), file)
    arrays = dict(np.load(io.BytesIO(file.getvalue())))
    assert identity(load("m.npz", archive(**arrays))) == identity(model)
    assert not caplog.text
    for name in arrays.keys() - {"mdpbench_arrays", "mdpbench_format"}:
        with refused(f"`{name}` is missing"):
            load("m.npz", archive(**{k: v for k, v in arrays.items() if k != name}))
