"""A stand-in for uv, which notes how it was called. The environment that it makes answers every task alike."""

import json
import sys

_UV = """
import json, os, pathlib, sys
home = pathlib.Path(__file__).parents[2]
with open(home / "calls", "a") as calls:
    print(json.dumps({"words": sys.argv[1:], **os.environ}), file=calls)
step = os.environ["UV_PYTHON_PREFERENCE"] if sys.argv[1] == "venv" else "install"
if step in FAILURES:
    sys.exit(FAILURES[step])
if sys.argv[1] == "venv":
    for name in ("bin/python", "Lib/site-packages/numba/_dispatcher.pyd", "Lib/site-packages/numba/np/workqueue.pyd"):
        (file := pathlib.Path(sys.argv[-1], name)).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"#!/bin/sh\\nread request\\necho '{json.dumps(ANSWER)}'\\n")
        file.chmod(0o755)
"""


def played_uv(home, **failures):
    """`failures` are what it says at `only-managed`, `only-system`, `install` or `compile`. Gives its calls."""
    answer = {"id": 1, "event": "outcome", "summary": "played", "text": "played", "outputs": [], "faults": []}
    if "compile" in failures:
        answer = {"id": 1, "event": "error", "message": failures["compile"]}
    (program := home / "uv" / "bin" / "uv").parent.mkdir(parents=True, exist_ok=True)
    program.write_text(f"#!{sys.executable}\nFAILURES, ANSWER = {failures!r}, {answer!r}\n{_UV}")
    program.chmod(0o755)
    return lambda: [json.loads(line) for line in (home / "calls").read_text().splitlines()]
