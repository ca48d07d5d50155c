"""`hushpath run`: a replay of a location file."""

from hushpath.cli.options.output import OutputOptions
from hushpath.cli.options.source import SourceOptions, load_replay
from hushpath.cli.options.task import TaskOptions
from hushpath.cli.replaying import ProcessOptions, launch


def run(
    source: SourceOptions, options: TaskOptions, output: OutputOptions, processes: ProcessOptions
) -> None:
    output.check()
    launch(*load_replay(source, options), output, processes)
