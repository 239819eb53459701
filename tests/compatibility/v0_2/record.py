"""How `released/` was written, but for `study/`. With 65b7d1c installed, from the folder `tests`:

python -m compatibility.v0_2.record
"""

import contextlib
import json
import os
import socket
import subprocess
import tempfile
import time
from importlib import import_module

import msgpack
import zmq

from compatibility.outside import kind_of, risemu, sockets
from compatibility.record import kill_everything
from compatibility.v0_2 import interface
from compatibility.v0_2.scenarios import RELEASED, SEEDED, SOUNDED, SWEEPS, TAPPED, results_of
from compatibility.v0_2.transcripts import BINDERS
from harness import RISEMU, flags
from riscore import load_scenario
from risemu import Emulation, presets, run
from risemu.sweep import run_sweep

MODULES = """bbu bbu.csi channel_emulator.files channel_emulator.receivers riscore riscore.scenario
riscore.signal riscore.surface risemu risemu.budget risemu.costs risemu.costs.remedies risemu.folder
risemu.paper risemu.presets risemu.rl risemu.sweep risemu.testing"""
IN_DOCS_AND_EXAMPLES = {
    "channel_emulator.propagation": "open_draws",
    "riscore.radio.signal": "Channels mse rate receiver_gains sinr",
    "risemu.cli.sweep": "progress_view",
    "risemu.plotting": "new_figure save series styled",
    "risemu.units": "bit_rate duration",
}
COMMANDS = "run budget sweep paper report export node keys init presets"


def names():
    listed = {module: import_module(module).__all__ for module in MODULES.split()}
    listed |= {module: names.split() for module, names in IN_DOCS_AND_EXAMPLES.items()}
    offered = [f"{module}:{name}" for module, names in listed.items() for name in names]
    return {name: interface.describe(name) for name in (*offered, *interface.returned())}


def killed_run():
    keys = SOUNDED | {"run.frames": 1000, "clock.mode": "realtime", "frame.slot_s": 0.1}
    emulation = Emulation(load_scenario(overrides=keys), out=RELEASED / "killed_run")
    while emulation.progress()["frames"] < 6:
        time.sleep(0.01)
    kill_everything()


def sweeps():
    def stop(finished, planned):
        if finished:
            raise KeyboardInterrupt

    for name, (keys, over) in SWEEPS.items():
        scenario = load_scenario(overrides=keys)
        run_sweep(scenario, over, 3, RELEASED / name, workers=1)
        with contextlib.suppress(KeyboardInterrupt):
            out = RELEASED / f"unfinished_{name}"
            run_sweep(scenario, over, 3, out, workers=1, on_progress=stop)
    scenario, over = load_scenario(overrides=SOUNDED), {"csi.bits": [4, 9]}
    run_sweep(scenario, over, 6, RELEASED / "emulated_sweep", emulate=True, runs=2, workers=1)


def free_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def tap(keys):
    """Run the four nodes with a relay in each connection: all that passed, heartbeats apart."""
    with sockets() as context, tempfile.TemporaryDirectory() as out:
        bound = {role: free_endpoint() for role in BINDERS}
        poller, routers, relayed = zmq.Poller(), {}, {}
        for role in BINDERS:
            routers[router := context.socket(zmq.ROUTER)] = role
            relayed[role] = f"tcp://127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
            poller.register(router, zmq.POLLIN)
        nodes = []
        for role in *BINDERS, "aas", "ris_controller":
            at = {f"network.{to}": (bound if to == role else relayed)[to] for to in BINDERS}
            more = ["--out", out] if role == "channel_emulator" else []
            nodes.append(subprocess.Popen([*RISEMU, "node", role, *flags(keys | at), *more]))
        dealers, ends, transcript, hellos = {}, {}, [], {}
        while any(node.poll() is None for node in nodes):
            for ready, _ in poller.poll(100):
                *route, wire = ready.recv_multipart()
                if ready in routers and (ready, *route) not in dealers:
                    dealers[ready, *route] = dealer = context.socket(zmq.DEALER)
                    dealer.connect(bound[routers[ready]])
                    poller.register(dealer, zmq.POLLIN)
                    ends[dealer] = ready, route, msgpack.unpackb(wire)["role"]
                dealer = dealers.get((ready, *route), ready)
                router, route, dialler = ends[dealer]
                if ready is router:
                    dealer.send(wire)
                    way = dialler, routers[router]
                else:
                    router.send_multipart([*route, wire])
                    way = routers[router], dialler
                if kind_of(wire) != "hello":
                    transcript.append([*way, wire.hex()])
                elif msgpack.unpackb(wire)["ready"]:
                    hellos.setdefault(way, wire.hex())
        assert [node.returncode for node in nodes] == [0] * 4
    return [[*way, text] for way, text in hellos.items()] + transcript


def save(name, entries):
    """An entry a line."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (RELEASED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    if os.fork() == 0:
        killed_run()
    os.wait()
    run(load_scenario(overrides=SOUNDED), out=RELEASED / "finished_run")
    sweeps()
    for plot in *RELEASED.glob("*/*.png"), *RELEASED.glob("*/*.pdf"):
        plot.unlink()
    for file in *RELEASED.glob("*/*.json"), *RELEASED.glob("*/*.toml"):
        file.write_text(file.read_text().replace(str(RELEASED), ""))
    defaults = load_scenario().to_keys()
    save("defaults", defaults)
    every = {name: presets.load_preset(name).to_keys() for name in presets.names()}
    save("presets", {n: {k: v for k, v in every[n].items() if v != defaults[k]} for n in every})
    save("budgets", {n: json.loads(risemu("budget", "--preset", n, "--json")) for n in every})
    save("flags", {command: interface.flags_of(command) for command in ("", *COMMANDS.split())})
    save("names", names())
    save("seeded", {name: results_of(keys) for name, keys in SEEDED.items()})
    save("wire", {name: tap(keys) for name, keys in TAPPED.items()})
    (RELEASED / "init.toml").write_text(risemu("init"), encoding="utf-8")


if __name__ == "__main__":
    main()
