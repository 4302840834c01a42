"""amem-sweep: plan a sweep, run it, and print its closing table."""

import shlex
import sys
import textwrap
from pathlib import Path
from typing import Any

import yaml

from amem_torch.cli import api, text
from amem_torch.cli.shell import FAILED, run_command, say
from amem_torch.results.schema import GROUPS, HASHES, OWN_KEYS, as_text
from amem_torch.sweep.arguments import split_flags
from amem_torch.sweep.configs import Configs
from amem_torch.sweep.plan import Plan, make_plan

_HELP = """\
usage: amem-sweep [key=value ...] [--config-dir FOLDER] [--config-name NAME] [--cfg job]

Measure associative memories over a grid of settings. A comma list or a range() sweeps a key:

  amem-sweep topology=gaussian sigma=8,20,23
  amem-sweep topology=ring n=500 k=38 'rewire=range(0,1.01,0.1)' metric=radius,stability load=12
  amem-sweep patterns=file data=my_pictures
  amem-sweep rule=my_parts.clipped limit=1,2     (your own function, and its argument)
  amem-sweep experiment=images_fig3 runs=5

Choices, each with its own keys and their defaults:
{choices}

With any choice:
  max_sweeps=100 (passes over the units)  seed=0  runs=30
  temperature=0  unit_bias=false  inhibitory=SHARE  lesion=0  shuffle=none|degrees|lengths|all
  out=FOLDER           the same command on the same folder does only what is missing
  recheck=false        on resuming, trust the stored rows of your own functions
  capacity=P           name the cheapest network that restores P patterns
  backend=auto|cpu|torch|triton  device=auto|cpu|cuda  threads=N  memory_gb=2  batch=RUNS
  hydra/launcher=joblib|submitit_slurm  runs_per_job=RUNS

Whole experiments, in which any key can be changed; or give the path of your own YAML file:
{experiments}"""


def _help() -> str:
    lines, configs = [], Configs()
    for group, kind in GROUPS.items():
        for name, choice in kind.built_in().items():
            keys = {key: v for key, v in configs.choice(group, name).items() if key != group}
            lines.append(f"  {f'{group}={name}':26}{choice.summary()}")
            own = " ".join(f"{key}={as_text(value)}" for key, value in keys.items())
            lines += textwrap.wrap(own, 100, initial_indent=" " * 30, subsequent_indent=" " * 30)
    names = "experiment=" + " | ".join(configs.options_of("experiment"))
    experiments = textwrap.fill(names, 96, initial_indent="  ", subsequent_indent="    ")
    return _HELP.format(choices="\n".join(lines), experiments=experiments)


def _as_yaml(plan: Plan) -> str:
    """What `--cfg job` prints: a config file that asks for the same sweep."""
    values = {key: v for key, v in plan.values().items() if key not in (*HASHES, OWN_KEYS)}
    values["metric"] = list(dict.fromkeys("+".join(values["metric"]).split("+")))
    config: dict[str, Any] = {key: v if len(v) > 1 else v[0] for key, v in values.items()}
    config |= vars(plan.options) | {"capacity": plan.capacity, "out": str(plan.out)}
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)


def _dashboard_command() -> str:
    """From a checkout, the commands need not be on the PATH."""
    script = Path(sys.argv[0]).with_name("dashboard.py") if sys.argv[0] else None
    is_checkout = script is not None and script.exists()
    return shlex.join([sys.executable, str(script)]) if is_checkout else "amem-dashboard"


def sweep(arguments: list[str]) -> int:
    """Run the command, and return its exit status."""
    plan = make_plan(arguments)
    if "--cfg" in split_flags(arguments)[0]:
        print(_as_yaml(plan), end="")
        return 0
    plan, folder, failures = api.execute(plan)
    if summaries := [summary for summary in folder.summaries() if summary.point in plan.points]:
        print(text.closing_table(summaries))
        print(f"Rows, plots and dashboard: {plan.out}")
        print(f"To open the dashboard: {_dashboard_command()} {shlex.quote(str(plan.out))}")
        if plan.capacity:
            print(text.cheapest_networks(summaries, plan.capacity))
        if not failures and (words := text.conclusion(summaries, plan.figure)):
            print(words)
    for line, trace in failures:
        say("error", line, trace)
    return FAILED if failures else 0


def main() -> None:
    run_command(sweep, _help)
