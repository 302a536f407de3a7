"""Other libraries as methods. None is imported until it runs."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

from mdpbench.bench.peers import mdpsolver, pymdptoolbox, quantecon, storm
from mdpbench.bench.peers.base import ModelArrays, Variant


class Peer(NamedTuple):
    package: str  # its name on PyPI
    module: str
    summary: str
    # The sensible ways to call it on these arrays, for this absolute error.
    variants: Callable[[ModelArrays, float], Iterator[Variant]]
    criteria: tuple[str, ...] = ("discounted",)  # and "target", if it takes one under any of them
    extra: str = "peers"

    @property
    def install(self) -> str:
        return f'pip install ".[{self.extra}]"'

    @property
    def installed(self) -> bool:
        return all(map(find_spec, (self.module.partition(".")[0], "threadpoolctl")))


_ALGORITHMS = {
    "vi": "value iteration",
    "mpi": "modified policy iteration",
    "pi": "policy iteration",
}

PEERS = {
    **{
        f"quantecon-{method}": Peer(
            "quantecon",
            "quantecon.markov",
            f"QuantEcon's DiscreteDP, {name}",
            partial(quantecon.variants, method),
            ("discounted", "horizon") if method == "vi" else ("discounted",),
        )
        for method, name in _ALGORITHMS.items()
    },
    "mdpsolver": Peer(
        "mdpsolver",
        "mdpsolver",
        "MDPSolver's fastest algorithm, on one thread",
        partial(mdpsolver.variants, False),
        ("discounted", "average"),
    ),
    "mdpsolver-parallel": Peer(
        "mdpsolver",
        "mdpsolver",
        "MDPSolver's fastest algorithm, on as many threads as --threads allows",
        partial(mdpsolver.variants, True),
        ("discounted", "average"),
    ),
    **{
        f"pymdptoolbox-{method}": Peer(
            "pymdptoolbox",
            "mdptoolbox.mdp",
            f"The MDP Toolbox for Python, {name}",
            partial(pymdptoolbox.variants, method),
            ("discounted", "average", "horizon") if method == "vi" else ("discounted",),
        )
        for method, name in _ALGORITHMS.items()
    },
    "storm": Peer(
        "stormpy",
        "stormpy",
        "The model checker Storm's fastest method",
        storm.variants,
        ("discounted", "total", "average", "horizon", "target"),
        extra="storm",
    ),
}
