"""Net6 on three nodes of one machine: undisturbed, with slow links, and with a node lost.

The nodes share this machine's cores, so this shows what a cluster costs, and not what it gains.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.cases import CASES
from benchmarks.hosts import Hosts
from benchmarks.measure import CONSIGNE, cost_text, print_header, print_row, warm_up

_WORK = ("--iterations=2", "--no-polish", "--time-limit=900")
_TRIALS = {  # the delay in ms, and whether a node is lost
    "undisturbed": (0, False),
    "20 ms from host to host": (20, False),
    "one node cut off": (0, True),
}


def trial(name: str) -> None:
    (delay, loses_one), case = _TRIALS[name], CASES["Net6"]
    with Hosts(delay) as hosts, tempfile.TemporaryDirectory() as out:
        first, second, third = (hosts.add() for _ in range(3))
        address = hosts.start_node(first)[1]
        for host in (second, third):
            hosts.start_node(host, address)
        access = f"--address={address}", f"--token-file={hosts.token_file}", f"--out={out}"
        words = [
            *first.within,
            *CONSIGNE,
            "solve",
            str(case.network),
            *case.terms,
            "--as-modelled",
            *_WORK,
            *access,
        ]
        with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as command:
            for line in command.stderr or ():
                if loses_one and line.startswith(b"Iteration 1"):
                    hosts.cut_off(third)
        result = json.loads(Path(out, "result.json").read_text())
    cost, seconds = cost_text(result["cost"], result["feasible"]), f"{result['seconds']:.0f}"
    print_row((name, cost, seconds, len(result["incidents"])))


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    warm_up()
    print_header("Net6, three nodes", "Cost", "s", "Incidents")
    for name in _TRIALS:
        trial(name)


if __name__ == "__main__":
    main()
