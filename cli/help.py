"""The layout of `--help`: an example first, and the rare options last."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

# For each command, the words after its name.
EXAMPLES = {
    "": "demo --out map.html",
    "demo": "--method poplar --noise-epsilon 2 --out map.html",
    "run": "trips.csv --h3 8 --moves --noise-epsilon 1 --method poplar",
    "paths": "trips.csv --h3 8 --moves --length 3",
    "simulate": "trips.csv --h3 8 --moves --method full --noise-epsilon 1",
    "evaluate": "--sweep epsilon --runs 5 --out evaluation",
    "plan": "trips.csv --h3 8 --moves --workers 20000",
    "audit": "--workers 300 --colluders 0.5",
    "init": "--box -74.26,40.48,-73.70,40.92 --grid 4x4",
    "join": "van-3.code --trace trips.csv",
    "keygen": "boat",
    "authority": "invite van --role worker --count 10",
    "authority init": "--dir authority",
    "authority issue": "boat.pub --role worker",
    "authority invite": "van --role worker --count 10",
    "authority serve": "--dir authority",
    "authority revoke": "van-3",
    "authority list": "--dir authority",
    "cloud": "--config cloud.toml",
    "fog": "--config fog.toml",
    "teller": "--config teller.toml",
    "worker": "--config worker.toml --require-noise",
    "ledger": "--config worker.toml",
    "backup": "cloud.state cloud.backup",
    "restore": "cloud.backup cloud.state",
    "submit": "task.toml --wait --out map.html",
    "status": "--watch",
    "result": "--wait --out result.json --out map.html",
    "results": "commute --dir saved",
    "delete": "commute",
    "cancel": "commute --let-finish",
    "report": "result.json --out map.html --out routes.csv",
    "compare": "morning.json evening.json --out change.html",
}

# The options that few users need, by the panel that they move to. A title stands for its panel.
RARE = {
    "if the file is misread": ("Reading the file",),
    "finer places": ("--area", "--zone-property", "--max-step-km"),
    "tuning the search": ("--alpha", "--threshold", "--keep", "--levels", "--pruning"),
    "failures and colluders": ("--drop", "--dropout", "--collusion", "--g"),
    "where it runs": ("--processes", "--scheduler", "--transport"),
    "certificates": (
        "--certificate",
        "--revocations",
        "--authority-address",
        "--authority-certificate",
        "--check-in-every",
        "--valid-days",
    ),
    "logs and metrics": ("--metrics", "--log-format", "--log-level"),
    "a finer policy": ("--min-g", "--min-group", "--min-collusion", "--allow-sr"),
}


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _arrange(self, ctx)
        super().format_help(ctx, formatter)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _arrange(self, ctx)
        super().format_help(ctx, formatter)


def _arrange(command: TyperCommand | TyperGroup, ctx: Any) -> None:
    """Only just before the help is shown, so that none of it bears on parsing."""
    name = ctx.command_path.partition(" ")[2]
    if name in EXAMPLES:
        summary, _, rest = (command.help or "").partition("\n\n")
        example = f"Example:\n  {ctx.command_path} {EXAMPLES[name]}"
        command.help = f"{summary}\n\n{example}\n\n{rest}"
    command.params.sort(key=_move_if_rare)
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "argument" or getattr(parameter, "is_flag", False):
            # Typer 0.29 would show <bool> for a switch, which takes no value, and <list[Path]>.
            vars(parameter)["display_type_rich"] = lambda ctx: None


def _move_if_rare(parameter: Any) -> int:
    """Its panel's position. Typer orders the panels by their first options."""
    for position, (title, members) in enumerate(RARE.items(), 1):
        if {*parameter.opts, parameter.rich_help_panel}.intersection(members):
            parameter.rich_help_panel = f"Rarely needed: {title}"
            return position
    return 0
