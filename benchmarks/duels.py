"""Time contenders, each in its own process and environment, and tabulate them in pairs."""

import json
import os
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pages import table

HERE = Path(__file__).parent
HOMES = dict.fromkeys(["skglm", "celer", "sklearn", "glum"], ".venv-rivals") | dict.fromkeys(
    ["adelie", "particles"], ".venv-numpy1"
)
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@dataclass
class Row:
    work: str
    ours: float
    rival: str
    theirs: float
    target: float
    """The least ratio of their time to ours."""
    answers: str = ""


def python_of(environment: str) -> Path:
    return HERE.parent / environment / "bin" / "python"


def measure(
    who: str,
    job: str,
    *arguments: Any,
    source: Path | None = None,
    threads: int = 1,
    **options: Any,
) -> tuple[float, Any]:
    """The median seconds, and the quality of the answer. `source` holds another lqem to use."""
    module, inputs = who if who == "ours" else f"with_{who}", map(json.dumps, (arguments, options))
    command = [python_of(HOMES.get(who, ".venv")), HERE / "worker.py", module, job, *inputs]
    environment = os.environ | dict.fromkeys(ONE_THREAD, str(threads))
    environment |= {"PYTHONPATH": str(source)} if source else {}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    result = json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])
    return result["seconds"], np.array(result["quality"])


def duel(work: str, rival: str, target: float, answers: str, job: str, *arguments: Any) -> Row:
    """The `rival`'s first word names its module."""
    (ours, our), (theirs, their) = (
        measure(who, job, *arguments) for who in ("ours", rival.split()[0])
    )
    return Row(work, ours, rival, theirs, target, answers.format(float(our), float(their)))


def tabulate(rows: Iterable[Row]) -> str:
    cells = [
        (
            row.work,
            f"{row.ours:.3f}",
            row.rival,
            f"{row.theirs:.3f}",
            f"{row.theirs / row.ours:.2f}",
            f"{row.target:.2g}" + ", **missed**" * bool(row.theirs < row.target * row.ours),
            row.answers,
        )
        for row in rows
    ]
    return table(("Work", "lqem, s", "Rival", "Rival, s", "Ratio", "Target", "Answers"), cells)
