"""What a new process has to do before it can fit."""

import os
import subprocess
import sys

FIT = """
import numpy as np, lqem
X = np.random.default_rng(0).standard_normal((50, 3))
model = lqem.HiddenGain("linear", lqem.AR1(0.9, 0.01))
lqem.SparseRegressor(model).fit(X, X[:, 0] + np.cos(X[:, 1]))
"""


def run(code, **environment):
    command, variables = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, env=variables, capture_output=True, text=True, check=True).stdout


def test_a_second_process_compiles_nothing(tmp_path):
    first, second = (run(FIT, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DEBUG_CACHE="1") for _ in "12")
    assert "data saved" in first
    assert "data loaded" in second
    assert "data saved" not in second


def test_the_command_line_loads_no_numerics_for_its_help():
    assert run("import sys, lqem._cli.app; print('numpy' in sys.modules)") == "False\n"


def test_a_fit_mends_a_cache_of_empty_files(tmp_path):
    code = (
        "import lqem; print(lqem.LqRegression(0.01).fit([[0], [1], [2]], [0, 2, 4]).coef_.round())"
    )
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    run(code, **cache)
    files = list(tmp_path.rglob("*.nb[ic]"))
    assert files
    for file in files:
        file.write_bytes(b"")
    assert run(code, **cache) == "[2.]\n"
    assert all(file.stat().st_size for file in files)


def test_a_fit_works_with_nowhere_to_cache():
    code = (
        "import lqem; print(lqem.LqRegression(0.01).fit([[0], [1], [2]], [0, 2, 4]).coef_.round())"
    )
    # This locator serves only notebook cells, so Numba finds no folder, as on a read-only disk.
    assert run(code, NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator") == "[2.]\n"
