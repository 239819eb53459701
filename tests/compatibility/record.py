"""How `released/` was written. With 2917a0b installed, from the folder `tests`:

python -m compatibility.record NEW_FOLDER
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

import psutil

from compatibility.outside import FAULTY, GRID, TINY, overhear, risemu
from riscore import load_scenario
from risemu import Emulation, run
from risemu.sweep import run_sweep


def kill_everything():
    everyone = [*psutil.Process().children(recursive=True)]
    for number in signal.SIGSTOP, signal.SIGKILL:
        for process in everyone:
            process.send_signal(number)
    os._exit(0)


def killed_run(folder):
    keys = TINY | {"run.frames": 1000, "clock.mode": "realtime", "frame.slot_s": 0.1}
    emulation = Emulation(load_scenario(overrides=keys), out=folder / "killed_run")
    while emulation.progress()["frames"] < 4:
        time.sleep(0.01)
    kill_everything()


def killed_sweep(folder):
    scenario, out = load_scenario(overrides=TINY), folder / "killed_sweep"
    run_sweep(scenario, GRID, 3, out, workers=1, on_progress=lambda n, _: n and kill_everything())


def main(folder):
    for victim in killed_run, killed_sweep:
        if os.fork() == 0:
            victim(folder)
        os.wait()
    tiny, faulty = (load_scenario(overrides=keys) for keys in (TINY, FAULTY))
    run(faulty, out=folder / "finished_run")
    run_sweep(tiny, GRID, 3, folder / "sweep", workers=1)
    run_sweep(tiny, {"ris_link.rate_bps": [1e5, 1e6]}, 3, folder / "emulated_sweep", emulate=True)
    for plot in *folder.glob("*/*.png"), *folder.glob("*/*.pdf"):
        plot.unlink()
    with Emulation(faulty, external=["aas", "ris_controller"]) as emulation:
        heard = overhear(emulation.endpoints, slots=40)
    (folder / "wire.json").write_text(json.dumps(heard, indent=1) + "\n")
    (folder / "budget.json").write_text(risemu("budget", "--json"))
    (folder / "defaults.json").write_text(json.dumps(load_scenario().to_keys(), indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
