"""Run lqem and its rivals side by side, and write the speed table of docs/benchmarks.md."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from jobs import PATH_PROBLEMS
from pages import hardware, publish, table

HERE = Path(__file__).parent
ENVIRONMENTS = {"ours": ".venv", "with_skglm": ".venv-rivals", "with_particles": ".venv-numpy1"}
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def measure(contender: str, job: str, *arguments: Any, **options: Any) -> dict[str, Any]:
    python = HERE.parent / ENVIRONMENTS[contender] / "bin" / "python"
    command = [
        python,
        HERE / "worker.py",
        contender,
        job,
        json.dumps(arguments),
        json.dumps(options),
    ]
    output = subprocess.run(
        command, env=os.environ | ONE_THREAD, stdout=subprocess.PIPE, check=True
    )
    return json.loads(output.stdout.splitlines()[-1])


def main() -> None:
    rows = []
    for problem in PATH_PROBLEMS:
        ours, theirs = (measure(who, "path", problem, 0.5) for who in ("ours", "with_skglm"))
        gap = np.mean(ours["quality"]) - np.mean(theirs["quality"])
        rows.append(
            (
                f"path, q = ½, {problem}",
                f"{ours['seconds']:.3f}",
                f"skglm {theirs['seconds']:.3f}",
                f"{gap:+.1e}",
            )
        )
    ours, theirs = measure("ours", "paper_fit"), measure("with_particles", "smoothing_pass")
    rows.append(
        (
            "the paper's case",
            f"{ours['seconds']:.3f}",
            f"particles, one pass {theirs['seconds']:.3f}",
            "",
        )
    )
    publish(
        "benchmarks.md",
        "speed",
        table(("Work", "lqem, s", "Rival, s", "Objective, ours − theirs"), rows)
        + f"\n\n{hardware()}.",
    )


if __name__ == "__main__":
    main()
