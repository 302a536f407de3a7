"""From a policy as a user gives it to the pair that it takes in each state."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mdpbench.criteria.base import Question
from mdpbench.criteria.result import Plan, Policies, Policy, Result, is_mixed, spans_of
from mdpbench.kernels.jit import Flags, Floats, Indices
from mdpbench.model.labels import Label, are_alike, as_label, is_only_numbered, listing, positions
from mdpbench.model.model import Model, PeriodModel
from mdpbench.model.pairs import Integers
from mdpbench.model.period.grids import Combinations, widened
from mdpbench.model.rows import SUM_ROUNDING, SUM_TOLERANCE, as_floats
from mdpbench.util.errors import InputError
from mdpbench.util.words import counted

_SHOWN = 8  # states or actions in a message
# A function that draws at random is found out by asking again: once in every state, and then for
# up to this many calls and seconds in all, which catches a rare draw in a small model.
_CALLS, _SECONDS = 5_000, 0.2
MISSING = object()


def plan_of(model: Model, policy: Any, question: Question) -> Plan:
    """`policy` holds for ever, or under a horizon may be a list with one for each period.

    It may also be a `Result`, of this model or of another.
    """
    horizon, result = question.horizon, policy if isinstance(policy, Result) else None
    if result:
        policy = result.policies if horizon else None
    is_by_period, are_same = _is_by_period(model, policy, horizon), cache(_have_the_same_pairs)

    def policy_in(period: int, own: Model, count: int) -> Policy:
        if result:
            return _carried_over(result, period if is_by_period else 0, own, are_same)
        return _policy(own, policy[period] if is_by_period else policy, count)

    if not (is_by_period or question.periods):
        return [(0, policy_in(0, model, 1))]
    if is_by_period and len(policy) != horizon:
        raise InputError(
            f"there are policies for {len(policy):,} periods; pass horizon={len(policy)}, or one "
            "policy"
        )
    periods, plan = range(horizon or 0), Plan()
    is_random = result and (result.question.logit or any(is_mixed(p) for _, p in result.plan or ()))
    is_spanned = isinstance(policy, Policies) and not (question.periods or is_random)
    for period in [t for t, _ in spans_of(policy)] if is_spanned else periods:
        try:
            found = policy_in(period, question.model_in(period) or model, len(periods))
        except InputError as error:
            place = f"policy[{period}]" if is_by_period else f"in period {period}"
            raise InputError(f"{place}: {error}") from None
        if question.periods or not plan or not _is_same(found, plan[-1][1]):
            plan.append((period, found))
    return plan


def _carried_over(
    result: Result, period: int, model: Model, are_same: Callable[[Model, Model], bool]
) -> Policy:
    """By the labels, if `model` numbers its states or actions otherwise than the result's own."""
    own, history = result.period_model(period), result.history
    if (chances := result.probabilities_in(period)) is not None:
        pairs = list(zip(own.actions.tolist(), chances.tolist(), strict=True))
        mixtures = (dict(pairs[first:end]) for first, end in pairwise(own.starts.tolist()))
        return _policy(model, dict(zip(own.states, mixtures, strict=True)))
    choices = history.policy(period)[: own.n_states] if period and history else result.choices
    if isinstance(own, PeriodModel) and isinstance(model, PeriodModel):
        found = _by_variables(own, choices, model)
    else:
        found = choices if are_same(own, model) else None
    if found is None:
        return _policy(model, dict(zip(own.states, own.actions_of(choices).tolist(), strict=True)))
    return found


def _have_the_same_pairs(one: Model, other: Model) -> bool:
    return one is other or (
        not (isinstance(one, PeriodModel) or isinstance(other, PeriodModel))
        and are_alike(one.states, other.states)
        and one.action_labels == other.action_labels
        and np.array_equal(one.starts, other.starts)
        and np.array_equal(one.action_codes, other.action_codes)
    )


def _by_variables(own: PeriodModel, choices: Indices, model: PeriodModel) -> Indices | None:
    """From one period to another with the same states and decisions, in whatever order."""
    old, new = own.factored, model.factored
    if old is new:
        return choices
    if old.n_states != new.n_states or set(old.actions.grids) != set(new.actions.grids):
        return None
    if not are_alike(old.states, new.states):
        if set(old.states.grids) != set(new.states.grids):
            return None
        states = new.states.columns(np.arange(new.n_states))
        if ((order := old.states.find([states[name] for name in old.states.grids])) < 0).any():
            return None
        choices = choices[order]
    taken = old.actions.columns(choices.astype(np.int64))
    columns = [taken[name] for name in new.actions.grids]
    numbers = np.broadcast_to(new.actions.find(columns), new.n_states)
    return _allowed(model, numbers, partial(_joint_action, columns))


def _joint_action(columns: Sequence[Any], state: int) -> Label:
    return as_label([each[state] for each in columns] if columns[1:] else columns[0][state])


def _is_same(one: Policy, other: Policy) -> bool:
    return bool(one.dtype == other.dtype and np.array_equal(one, other))


class Probabilities(NamedTuple):
    """A mixed policy as an array: one for each pair, or [state, action]."""

    numbers: Any

    def by_pair(self, model: Model) -> Floats:
        if (labelled := self._labelled(model)) is not None:
            return _mixture(model, _actions(model, labelled), lambda _: "")
        numbers, n_given = as_floats(self.numbers, "probabilities"), len(model.given_states)
        codes, owners = model.action_codes, model.sparse.pair_states()
        known = (
            np.unique(codes) if model.action_labels is None else np.arange(len(model.action_labels))
        )
        if numbers.shape in ((model.n_pairs,), (int(model.starts[n_given]),)):
            return _checked(model, np.append(numbers, np.ones(model.n_pairs - len(numbers))))
        own = known[: int(known.searchsorted(codes[owners < n_given].max())) + 1]
        if (
            numbers.ndim != 2
            or len(numbers) not in (n_given, model.n_states)
            or numbers.shape[1] not in (len(own), len(known))
        ):
            raise InputError(
                f"probabilities has shape {numbers.shape}, but needs one number for each pair, "
                f"({model.n_pairs},), or for each state and action, ({n_given}, {len(own)})"
            )
        is_given, unused = owners < n_given, numbers.copy()
        places = owners[is_given], known.searchsorted(codes[is_given])
        unused[places], unused[n_given:] = 0.0, 0.0
        if unused.any():
            state, column = np.argwhere(unused)[0].tolist()
            action = model.action_labels[column] if model.action_labels else int(known[column])
            raise InputError(
                f"probabilities[{state}, {column}] is {numbers[state, column]:g}, but action "
                f"{action!r:.60} is not available in state {model.states[state]!r:.60}"
            )
        return _checked(model, np.append(numbers[places], np.ones(model.n_pairs - is_given.sum())))

    def _labelled(self, model: Model) -> Mapping[Any, Any] | None:
        """A DataFrame is read by its labels, but pandas' default ones stand for positions."""
        if not hasattr(frame := self.numbers, "columns"):
            return frame if isinstance(frame, Mapping) else None
        states, actions = list(frame.index), list(frame.columns)
        if is_only_numbered(own := model.states[: len(states)], states):
            states = list(own)
        if actions == list(range(len(actions))) and not set(actions) <= set(model.actions.tolist()):
            if states == list(own):
                return None
            raise InputError("probabilities has labels for its states, but none for its actions")
        rows = as_floats(frame, "probabilities").tolist()
        chances = [dict(zip(actions, row, strict=True)) for row in rows]
        return dict(zip(states, chances, strict=True))


def _mixture(model: Model, actions: Sequence[Any], place: Callable[[int | None], str]) -> Floats:
    """Each of the `actions` is a label, or a dict from labels to their probabilities."""
    labels, starts = model.actions.tolist(), model.starts.tolist()
    chances = np.zeros(model.n_pairs)
    for state, given in enumerate(actions):
        own = {labels[pair]: pair for pair in range(starts[state], starts[state + 1])}
        given = labels[starts[state]] if given is MISSING else given
        for action, chance in given.items() if isinstance(given, Mapping) else [(given, 1.0)]:
            where = f"in state {model.states[state]!r:.60}"
            if not isinstance(chance, Real | np.bool_):
                raise InputError(
                    f"{place(state)}the probability of {action!r:.60} {where} is "
                    f"{chance!r:.60}, which is no number"
                )
            pair = own.get(as_label(action))
            if pair is None and isinstance(model, PeriodModel) and action in model.factored.actions:
                options = model.factored.actions  # a float need only be near its grid
                pair = own.get(options[options.index(action)])
            if pair is not None:
                chances[pair] += chance
            elif chance != 0:
                raise InputError(
                    f"{place(state)}action {as_label(action)!r:.60} is not available {where}, "
                    f"which has {listing(list(own)[:_SHOWN], len(own))}"
                )
    return _checked(model, chances, place)


def _checked(
    model: Model, chances: Floats, place: Callable[[int | None], str] = lambda _: ""
) -> Floats:
    """Sums that are as near to 1 as those of a row must be are rescaled."""
    owners = model.sparse.pair_states()
    if len(wrong := np.flatnonzero(~((chances >= 0.0) & (chances < np.inf)))):
        raise InputError(
            f"{place(int(owners[wrong[0]]))}the probability of {model.named_pairs(wrong[:1])} is "
            f"{chances[wrong[0]]:g}; it must be between 0 and 1"
        )
    sums = np.add.reduceat(chances, model.starts[:-1])
    if (is_off := np.abs(sums - 1.0) > SUM_TOLERANCE * (1 + 1e-9)).any():
        state = int(is_off.argmax())
        is_off[state] = False
        raise InputError(
            f"{place(state)}the probabilities of the actions in state {model.states[state]!r:.60} "
            f"sum to {sums[state]:.9g}, not to 1"
            + (f". Nor do those in {model.named_states(is_off)}" if is_off.any() else "")
        )
    return np.asarray(chances / np.where(np.abs(sums - 1.0) > SUM_ROUNDING, sums, 1.0)[owners])


def policy_of(
    model: Model, actions: Sequence[Any], place: Callable[[int | None], str] = lambda _: ""
) -> Policy:
    """For each state, `actions` has a label, a dict of probabilities, or MISSING.

    `place` says where a state's was given.
    """
    absent = np.array([action is MISSING for action in actions])
    if (missing := absent & ~terminal_states(model)).any():
        raise InputError(f"{place(None)}the policy has no action for {model.named_states(missing)}")
    if any(isinstance(action, Mapping) for action in actions):
        return _mixture(model, actions, place)
    if isinstance(model, PeriodModel):
        return _allowed(model, model.factored.actions.numbers(actions), actions.__getitem__, place)
    codes, labels = model.action_codes, model.action_labels
    known = np.unique(codes).tolist()
    code_of = {code if labels is None else labels[code]: n for n, code in enumerate(known)}
    wanted = np.array([code_of.get(as_label(action), -1) for action in actions])
    counts, starts = np.diff(model.starts), model.starts[:-1]
    taken = (codes == np.array(known)[wanted].repeat(counts)) & (wanted >= 0).repeat(counts)
    taken[starts[absent]] = True
    if (wrong := ~model.sparse.any_by_state(taken)).any():
        state = int(wrong.argmax())
        own = model.actions_of(np.arange(*model.starts[state : state + 2], dtype=np.uint32))
        is_row = isinstance(actions[state], list | np.ndarray)
        wrong[state] = False
        raise InputError(
            f"{place(state)}action {as_label(actions[state])!r:.60} is not available in state "
            f"{model.states[state]!r:.60}, which has {listing(own[:_SHOWN].tolist(), len(own))}"
            + (f". Nor is the action given for {model.named_states(wrong)}" if wrong.any() else "")
            + (". For a mixed policy, pass the array as probabilities=" if is_row else "")
        )
    chosen = np.flatnonzero(taken)
    return chosen[chosen.searchsorted(starts)].astype(np.uint32)


def _allowed(
    model: PeriodModel,
    numbers: Integers,
    given: Callable[[int], Any],
    place: Callable[[int | None], str] = lambda _: "",
) -> Indices:
    policy = numbers.astype(np.uint32)  # -1 is out of range too
    if (wrong := ~model.factored.allows(policy)).any():
        state, others = int(wrong.argmax()), np.count_nonzero(wrong) - 1
        raise InputError(
            f"{place(state)}action {as_label(given(state))!r:.60} is not available in state "
            f"{model.states[state]!r:.60}"
            + (
                f". Nor is the action given for {counted(int(others), 'other state')}"
                if others
                else ""
            )
        )
    return policy


def _policy(model: Model, policy: Any, periods: int = 1) -> Policy:
    """A period's actions may come as a column for each decision, with no object for each state."""
    if isinstance(policy, Probabilities):
        return policy.by_pair(model)
    if isinstance(model, PeriodModel):
        states, actions = model.factored.states, model.factored.actions
        columns, one_column = None, (len(states),) if len(actions.grids) == 1 else None
        is_numeric = isinstance(policy, np.ndarray) and policy.dtype.kind in "biuf"
        names, titles = {*states.grids, *actions.grids}, set(getattr(policy, "columns", ()))
        if names <= titles and "probability" in titles - names:
            policy = policy.assign(state=_joint(policy, states), action=_joint(policy, actions))
        elif names <= titles:
            frame = _in_order_of_states(model, policy)[list(actions.grids)]
            columns = [frame[name].to_numpy() for name in frame]
        elif is_numeric and policy.shape in ((len(states), len(actions.grids)), one_column):
            columns = list(policy.reshape(len(states), -1).T)
        if columns is not None:
            numbers = np.broadcast_to(actions.find(list(map(widened, columns))), len(states))
            return _allowed(model, numbers, partial(_joint_action, columns))
    return policy_of(model, _actions(model, policy, periods))


def _joint(frame: Any, labels: Combinations) -> list[Label]:
    columns = [frame[name].tolist() for name in labels.grids]
    return list(zip(*columns, strict=True) if columns[1:] else columns[0])


def _in_order_of_states(model: PeriodModel, frame: Any) -> Any:
    states = model.factored.states
    numbers = states.find([widened(frame[name].to_numpy()) for name in states.grids])
    if (numbers < 0).any():
        stranger = frame[list(states.grids)].iloc[int(numbers.argmin())].to_dict()
        raise InputError(f"the policy names {stranger}, but the model has no such state")
    counts = np.bincount(numbers, minlength=len(states))
    if (counts != 1).any():
        fault, touched = (
            ("no action", counts == 0) if counts.min() == 0 else ("two actions", counts > 1)
        )
        raise InputError(f"the policy has {fault} for {model.named_states(touched)}")
    return frame.iloc[numbers.argsort()]


def terminal_states(model: Model) -> Flags:
    """Those with one action, which stays put and earns nothing. A policy may leave them out."""
    if isinstance(model, PeriodModel):
        return np.zeros(model.n_states, np.bool_)
    arrays = model.sparse.arrays
    pairs = arrays.starts[:-1]
    first = arrays.offsets[arrays.rows[pairs]]
    stays = (arrays.offsets[arrays.rows[pairs] + 1] == first + 1) & (
        arrays.successors[first] == np.arange(model.n_states)
    )
    return np.asarray(stays & (np.diff(arrays.starts) == 1) & (arrays.rewards[pairs] == 0.0))


def _is_by_period(model: Model, policy: Any, horizon: int | None) -> bool:
    if isinstance(policy, Policies):
        return True
    if horizon is None or not isinstance(policy, list | tuple | np.ndarray):
        return False
    if isinstance(policy, Probabilities):
        return False
    if getattr(policy, "ndim", 1) == 0 or not len(policy):
        return False
    if isinstance(policy[0], list | np.ndarray):  # which may also spell an action that is a tuple
        fits = len(policy[0]) in (model.n_states, len(model.given_states))
        return fits and as_label(policy[0]) not in (model.action_labels or ())
    if isinstance(policy[0], Mapping) and len(policy) == len(model.given_states):
        # It may give the first state's probabilities, or the first period's actions.
        are_states = all(as_label(key) in model.states for key in policy[0])
        return are_states and len(policy) == horizon
    return isinstance(policy[0], Mapping | Probabilities) or callable(policy[0])


def _actions(model: Model, policy: Any, periods: int = 1) -> Sequence[Any]:
    if hasattr(policy, "columns"):
        if not {"state", "action"} <= set(policy.columns):
            raise InputError(
                "a DataFrame of a policy needs the columns state and action; pass one with a "
                "column for each action as probabilities="
            )
        if "probability" not in policy.columns:
            return _by_label(model, list(policy["state"]), list(policy["action"]))
        chances: dict[Label, dict[Label, Any]] = {}
        for state, action, chance in policy[["state", "action", "probability"]].itertuples(False):
            if action in chances.setdefault(state, {}):
                raise InputError(
                    f"the policy has action {action!r:.60} twice in state {state!r:.60}"
                )
            chances[state][action] = chance
        return _by_label(model, list(chances), list(chances.values()))
    if hasattr(policy, "items"):  # a pandas Series too
        given = dict(policy.items())
        if isinstance(policy, Mapping) and hasattr(policy, "__missing__"):
            given |= {state: policy[state] for state in model.states}
        states = model.states if len(given) == model.n_states else model.given_states
        if not isinstance(policy, Mapping) and is_only_numbered(states, list(given)):
            return _by_position(model, list(given.values()))
        return _by_label(model, list(given), list(given.values()))
    if callable(policy):
        return _by_function(model, policy, periods)
    is_scalar = getattr(policy, "ndim", 1) == 0
    if isinstance(policy, str | bytes | set) or not isinstance(policy, Iterable) or is_scalar:
        raise InputError(
            "a policy is a list with an action for each state, a dict from states to actions, or "
            f"a function of the state, not {policy!r:.60}"
        )
    return _by_position(model, policy.tolist() if isinstance(policy, np.ndarray) else list(policy))


def _by_position(model: Model, actions: list[Any]) -> list[Any]:
    n_given = len(model.given_states)
    if len(actions) not in (n_given, model.n_states):
        missing = np.arange(n_given) >= len(actions)
        raise InputError(
            f"the policy has {len(actions):,} actions, but there are {n_given:,} states"
            + (f": it has none for {model.named_states(missing)}" if missing.any() else "")
        )
    return actions + [MISSING] * (model.n_states - len(actions))


def _by_label(model: Model, states: list[Any], given: list[Any]) -> list[Any]:
    actions = [MISSING] * model.n_states
    for state, action in zip(positions(model.states, states, "the policy"), given, strict=True):
        if actions[state] is not MISSING and actions[state] != action:
            raise InputError(f"the policy has two actions for state {model.states[state]!r:.60}")
        actions[state] = action
    return actions


def _by_function(model: Model, policy: Callable[[Label], Any], periods: int) -> list[Any]:
    """The checks of all `periods` share one allowance of calls and seconds."""
    ends = terminal_states(model).tolist()
    states = list(zip(model.states, ends, strict=True))
    actions = [MISSING if end else _ask(policy, state) for state, end in states]
    labels = [as_label(action) for action in actions]
    deadline = time.monotonic() + _SECONDS / periods
    for _ in range(max(1, _CALLS // (periods * model.n_states))):
        for (state, end), first in zip(states, labels, strict=True):
            if not end and (again := as_label(_ask(policy, state))) is not first and again != first:
                raise InputError(
                    f"the policy gave {first!r:.60} and then {again!r:.60} in state {state!r:.60}; "
                    "a function that draws at random cannot be evaluated, so return the "
                    "probabilities instead, as in {'left': 0.9, 'right': 0.1}"
                )
        if time.monotonic() > deadline:
            break
    return actions


def _ask(policy: Callable[[Label], Any], state: Label) -> Any:
    try:
        return policy(state)
    except Exception as error:
        error.add_note(f"The policy was asked for its action in state {state!r:.200}.")
        raise
