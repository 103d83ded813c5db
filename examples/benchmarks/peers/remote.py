"""Let a peer in an environment of its own call our simulator, by lines of JSON on its pipes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

MARK = "MESSAGE "


def serve(python, script, job, simulator, seed):
    """Our side: run the peer's script on a job, answer its requests, and return its result."""
    rng, command = np.random.default_rng(seed), [python, Path(__file__).with_name(script)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as peer:
        print(json.dumps(job | {"seed": seed}), file=peer.stdin, flush=True)
        for line in peer.stdout:
            if MARK in line:
                message = json.loads(line.partition(MARK)[2])
                if "params" not in message:
                    return message
                data = simulator.simulate(np.array(message["params"]), rng)
                print(json.dumps(data.tolist()), file=peer.stdin, flush=True)
    sys.exit(f"{script} failed with the error above.")


def receive():
    return json.loads(sys.stdin.readline())


def send(**message):
    print(MARK + json.dumps(message), flush=True)


def simulate(params):
    """The peer's side: data sets for rows of parameters."""
    send(params=np.asarray(params).tolist())
    return np.array(receive())
