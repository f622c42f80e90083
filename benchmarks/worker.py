"""Time one contender on one job, in that contender's environment, and print JSON.

python worker.py CONTENDER JOB '[arguments of the job]' '{options of the contender}'
"""

import json
import sys
import time
from importlib import import_module

import jobs
import numpy as np

BUDGET_SECONDS, MOST_REPEATS = 2.5, 30


def main(contender: str, name: str, arguments: str, options: str) -> None:
    job = getattr(jobs, name)(*json.loads(arguments))
    run, settings = getattr(import_module(f"contenders.{contender}"), name), json.loads(options)
    run(*(job.warm_up or job.arguments), **settings)  # compiles, and warms the caches
    seconds, quality = [], []
    while sum(seconds) < BUDGET_SECONDS and len(seconds) < MOST_REPEATS:
        start = time.perf_counter()
        result = run(*job.arguments, **settings)
        seconds.append(time.perf_counter() - start)
        if isinstance(result, tuple):  # a contender in another language times itself
            result, seconds[-1] = result
        quality.append(job.judge(result))
    print(json.dumps({"seconds": np.median(seconds), "quality": np.mean(quality, 0).tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
