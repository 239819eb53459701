"""Run folders that are made in this process, under the virtual clock."""

from in_memory import Wiring
from riscore import load_scenario
from risemu.folder import open_run
from risemu.folder.writer import RunWriter
from risemu.launch.preflight import prepare


def run_here(folder, keys):
    """What `risemu run` would leave in the folder, opened."""
    scenario = prepare(load_scenario(overrides=keys))
    writer = RunWriter(scenario, folder)
    writer.met("bbu", None, scenario.hashes("optimizer.scheme", "channel.model"))
    writer.begin("run", resumed=False)
    for result in Wiring(scenario).run():
        writer.record(result)
    writer.close("done", "")
    return open_run(folder)
