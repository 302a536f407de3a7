"""A model's structure in words, what `auto` would do, and the recipes worth comparing."""

import json
from dataclasses import asdict

from mdpbench.analysis.structure import TRIAL_TOLERANCE, Classes, Structure, analyse
from mdpbench.criteria.base import Question
from mdpbench.criteria.messages import infinite_totals, undefined_total
from mdpbench.criteria.reducing import reduce_problem, state_for
from mdpbench.criteria.total import UndefinedTotal
from mdpbench.model.graph import Graph
from mdpbench.model.model import Model, PeriodModel
from mdpbench.report.solution import objective
from mdpbench.report.table import Table, lay_out
from mdpbench.solvers.auto import Traits, strategies
from mdpbench.solvers.recipes import parse
from mdpbench.solvers.stopping import Budget
from mdpbench.util.errors import InputError
from mdpbench.util.words import counted

FORMAT = 1
_FEWEST_RECIPES, _MOST_RECIPES = 6, 9
_LONG_RUN = 2e9  # work: beyond it, each further recipe that sweeps adds many seconds
_SMALL_PROGRAM = 20_000  # pairs and nonzeros up to which the simplex method stays quick
_WORTH_EXPANDING = 2e7  # pairs and nonzeros of a period, whose matrix then takes a second or two
_STANDARD = "SSA+MQB"
_TRIANGULAR = 0.8  # the share of the policy's moves that go one way


def suggested_recipes(
    model: Model, question: Question, structure: Structure | None = None
) -> list[str]:
    """`auto`, the standard method, auto's own strategies, and contrasts that are not hopeless."""
    if isinstance(model, PeriodModel):
        return _period_recipes(model, question)
    structure, traits = structure or analyse(model), _traits(model)
    policy, sweeps = structure.policy, structure.trial.sweeps_needed
    size, unshared_size = (
        structure.pairs + structure.nonzeros,
        structure.pairs + structure.unshared_nonzeros,
    )
    order = (
        "GS1"
        if policy.to_earlier >= _TRIANGULAR
        else "GS2"
        if policy.to_later >= _TRIANGULAR
        else "GSO"
    )
    shared = "SHARED " if traits.shares_rows else ""
    wanted = {
        f"{_STANDARD} 20*VI": True,
        f"{shared}10*({order}+RSE) {_STANDARD}": True,
        f"{shared}BISECTION {'GSO' if order == 'GSO' else 'GS1+GS2'}": policy.goes_round,
        f"UNSHARED {_STANDARD}": traits.shares_rows and sweeps * unshared_size <= _LONG_RUN,
        "LP": size <= _SMALL_PROGRAM,
        f"{_STANDARD}+AE": True,
    }
    criterion = question.kind(model.discount)
    own = [strategy.recipe for strategy in strategies(traits, criterion)]
    listed = dict.fromkeys(["auto", _STANDARD, *own, *filter(wanted.get, wanted)])
    recipes = [recipe for recipe in listed if not parse(recipe).refusal(criterion)]
    return recipes[: _MOST_RECIPES if sweeps * size <= _LONG_RUN else _FEWEST_RECIPES]


def render(
    model: Model, question: Question, format_name: str, name: str, reconstruction: bool
) -> str:
    if isinstance(model, PeriodModel):
        return _render_period(model, question, format_name, name)
    structure, traits = analyse(model), _traits(model)
    criterion = question.kind(model.discount)
    plan = [(strategy.recipe, strategy.plan) for strategy in strategies(traits, criterion)]
    findings = [("Criterion", _criterion(model, question)), *_findings(structure)]
    recipes = suggested_recipes(model, question, structure)
    if format_name == "json":
        fields = {"format": FORMAT, "model": name, "reconstruction": reconstruction}
        fields |= asdict(structure) | {"auto_sees": traits.described(), "recipes": recipes}
        fields["criterion"] = findings[0][1]
        fields["advice"] = [{"recipe": recipe, "reason": reason} for recipe, reason in plan]
        return json.dumps(fields, indent=2) + "\n"

    title = f"Structure of {name}{' (a reconstruction)' if reconstruction else ''}"
    source = f"The policy is the best one after {counted(structure.trial.sweeps, 'sweep')}"
    caveat = "." if structure.trial.converged else "; the optimal one may differ."
    notes = [
        f"Before it starts, auto sees that {'; '.join(traits.described())}.",
        _advice(recipes),
    ]
    tables = [
        Table(title, ("Trait", "Finding"), findings, [source + caveat], left=(0, 1)),
        Table("What auto would do", ("Nearest recipe", "Strategy"), plan, notes, left=(0, 1)),
    ]
    return lay_out(tables, format_name)


def _advice(recipes: list[str]) -> str:
    methods = " ".join(f'--method "{recipe}"' for recipe in recipes)
    return f"To measure which is fastest, run compare. It tries {methods}"


def _period_recipes(model: PeriodModel, question: Question) -> list[str]:
    """Those that run on its tables; and if its matrix is small, some that store that."""
    recipes = ["auto", _STANDARD, f"{_STANDARD} 20*VI", "PI"]
    if model.stored_work <= _WORTH_EXPANDING:
        recipes += [f"{_STANDARD}+AE", f"SHARED 10*(GSO+RSE) {_STANDARD}"]
    if model.n_pairs * model.factored.row_length <= _WORTH_EXPANDING:
        recipes.append(f"UNSHARED {_STANDARD}")
    return [each for each in recipes if not parse(each).refusal(question.kind(model.discount))]


def _render_period(model: PeriodModel, question: Question, format_name: str, name: str) -> str:
    factored, recipes = model.factored, _period_recipes(model, question)
    steps, stored, fits = factored.described(), model.stored_work, factored.expansion_fits
    criterion = objective(model, question.about(model))
    if format_name == "json":
        fields = {"format": FORMAT, "model": name, "reconstruction": False, "criterion": criterion}
        fields |= {"states": model.n_states, "pairs": model.n_pairs, "recipes": recipes}
        fields |= {"work": factored.sweep_work, "stored_work": stored, "can_be_stored": fits}
        return json.dumps(fields | {"plan": [step._asdict() for step in steps]}, indent=2) + "\n"

    size = f"{counted(model.n_states, 'state')}, {counted(model.n_pairs, 'state-action pair')}"
    matrix = f"a sweep would take about {float(f'{stored:.2g}'):,.0f}"
    findings = [
        ("Criterion", criterion),
        ("Size", size),
        ("Work", f"{factored.sweep_work:,} a sweep, by the plan below"),
        ("Stored matrix", matrix if fits else f"{matrix}; it is too large to store"),
    ]
    rows = [(s.steps, s.reads, f"{s.rows:,}", f"{s.work:,}", s.how) for s in steps]
    notes = [
        "A sweep applies these tables from the last to the first. Work is options compared and "
        "multiply-adds.",
        _advice(recipes),
    ]
    tables = [
        Table(f"Structure of {name}", ("Trait", "Finding"), findings, [], left=(0, 1)),
        Table("The plan", ("Steps", "Reads", "Rows", "Work", "How"), rows, notes, (0, 1, 4)),
    ]
    return lay_out(tables, format_name)


def _criterion(model: Model, question: Question) -> str:
    question = question.about(model)
    words, state = objective(model, question), state_for(model, question, Budget())
    if question.criterion == "average":
        count = state.graph.end_components().number
        return f"{words}; " + (
            f"{count:,} end components, whose gains may differ"
            if count > 1
            else "one gain for all states"
        )
    if question.kind(model.discount) == "total":
        try:
            answer = reduce_problem(model, state, question).lift()
            return "; ".join([words, *infinite_totals(model, question, state, answer, False)])
        except UndefinedTotal as found:
            return str(undefined_total(model, question, found, False))
        except InputError as refusal:
            return str(refusal)
    return words


def _findings(structure: Structure) -> list[tuple[str, str]]:
    policy, actions = structure.policy, structure.pairs / structure.states
    size = f"{counted(structure.states, 'state')}, {counted(structure.pairs, 'state-action pair')}"
    return [
        ("Size", f"{size}; the trial takes β = {structure.discount:.15g}"),
        (
            "Actions",
            f"{round(actions, 1):,g} a state on average, {structure.most_actions:,} at most",
        ),
        ("Sharing", _sharing(structure)),
        ("Period", _period(structure)),
        ("Mixing", _mixing(structure)),
        (
            "Triangularity",
            f"the policy moves {policy.to_earlier:.0%} to earlier states (lower triangle), "
            f"{policy.to_later:.0%} to later ones (upper)",
        ),
        (
            "Closed classes",
            f"{_closed(structure.classes)} with every action allowed; "
            f"{_closed(policy.classes)} under the policy",
        ),
    ]


def _sharing(structure: Structure) -> str:
    stored = (
        f"{counted(structure.rows, 'distinct row')} with {counted(structure.nonzeros, 'nonzero')}"
    )
    if structure.sharing_gain < 1.05:
        return f"{stored}; next to nothing is shared"
    return (
        f"{stored}, in place of {structure.unshared_nonzeros:,}: "
        f"{structure.sharing_gain:,.1f} times less work a sweep"
    )


def _period(structure: Structure) -> str:
    period, cycle = structure.policy.classes.period, structure.policy.cycle
    if period > 1:
        always = period == structure.classes.period
        return f"periodic, with period {period:,} {'whatever' if always else 'under'} the policy"
    if cycle:
        return (
            f"nearly periodic under the policy: {cycle.survival:.0%} of an error comes back "
            f"after about {cycle.length:,} steps"
        )
    return "no cycles that matter under the policy"


def _mixing(structure: Structure) -> str:
    trial = structure.trial
    sweeps = f"{counted(trial.sweeps_needed, 'sweep')} to a relative error of {TRIAL_TOLERANCE:g}"
    if trial.converged:
        return f"{_STANDARD} takes {sweeps}"
    return (
        f"slow: {_STANDARD} narrows its bounds by a factor of {trial.contraction:.6g} a "
        f"sweep, and at that pace would take {sweeps}"
    )


def _closed(classes: Classes) -> str:
    outside = classes.transient_states
    return f"{classes.closed:,}" + (
        f" (and {counted(outside, 'transient state')})" if outside else ""
    )


def _traits(model: Model) -> Traits:
    return Traits(Graph(model.sparse, lambda _work: None))
