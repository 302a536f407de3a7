"""`mdpbench list`."""

import click

from mdpbench.util import catalogue, shipped


@click.command()
def command() -> None:
    """List the problems, steps, other libraries, configs and plug-ins.

    \b
    Example:
      mdpbench list
    """
    from mdpbench.bench.peers import PEERS
    from mdpbench.problems import read_problem
    from mdpbench.problems.problem import UserProblem, problem_names
    from mdpbench.report.table import Table, lay_out
    from mdpbench.solvers.steps import describe_steps

    problems = [
        [p.name, f"{p.title} (reconstruction)" if p.reconstruction else p.title, f"{p.discount:g}"]
        for p in map(read_problem, problem_names())
        if not isinstance(p, UserProblem)
    ]
    problems_note = f"Their parameters, which --set changes, are in {shipped.PROBLEMS}"
    steps_note = "Join steps with + or a space, and repeat them with n*: 15*(GS1+GS2) SSA+MQB."
    peers = [[name, peer.summary] for name, peer in PEERS.items()]
    missing: dict[str, list[str]] = {}
    for name, peer in PEERS.items():
        if not peer.installed:
            missing.setdefault(peer.install, []).append(name)
    peers_notes = ["These are methods of `run` and `compare`."]
    peers_notes += [f"Not installed: {', '.join(of)}. Run `{how}`." for how, of in missing.items()]
    configs = [
        [f"configs/{path.name}", path.read_text(encoding="utf-8").split("\n")[0].strip("# ")]
        for path in sorted(shipped.CONFIGS.glob("*.yaml"))
    ]
    tables = [
        Table("Problems", ["Name", "Problem", "β"], problems, [problems_note], left=(0, 1, 2)),
        Table("Steps", ["Step", "What it does"], describe_steps(), [steps_note], left=(0, 1)),
        Table("Other libraries", ["Method", "What it runs"], peers, peers_notes, left=(0, 1)),
        Table("Configs", ["File", "What it runs"], configs, [], left=(0, 1)),
    ]
    if plugins := [_described(plugin) for plugin in catalogue.registered()]:
        tables.append(
            Table("Plug-ins", ["Name", "Kind", "What it is"], plugins, [], left=(0, 1, 2))
        )
    click.echo(lay_out(tables, "text"), nl=False)


def _described(plugin: catalogue.Plugin) -> list[str]:
    from mdpbench.api.user_steps import numbers_taken
    from mdpbench.problems.problem import UserProblem

    name, about = plugin.name, [plugin.summary]
    if plugin.kind == "problem":
        arguments = UserProblem.named(name).arguments.values()
        shown = (
            a.name if a.default is a.empty else f"{a.name}={a.default!r:.30}" for a in arguments
        )
        about.append(", ".join(shown))
    elif plugin.kind == "step" and 1 in (taken := numbers_taken(plugin)):
        name += f" or {name}(x)" if 0 in taken else "(x)"
    return [name, plugin.kind, "; ".join(filter(None, about))]
