"""Supports that one term at a time does not find: coloured inputs, and compressed sensing."""

import argparse

import numpy as np
from joblib import Parallel, delayed
from pages import publish, table
from scipy import optimize, signal

import lqem
from lqem.signals import FIR

SEED = 2027


def speech(rng: np.random.Generator) -> list[bool]:
    """Whether exactly the right 5 of 64 taps are found, from an input with two resonances."""
    poles = [0.95 * np.exp(0.3j), 0.85 * np.exp(1.2j)]
    taps = np.zeros(64)
    taps[[3, 10, 11, 30, 50]] = [1, -0.6, 0.4, 0.3, -0.2]
    u = signal.lfilter([1], np.poly([*poles, *np.conj(poles)]).real, rng.standard_normal(1000))
    u /= u.std()
    y = signal.lfilter(taps, [1], u) + 0.3 * rng.standard_normal(1000)
    return [np.array_equal(lqem.SparseRegressor().fit(*FIR(64).matrix(u, y)).support_, taps != 0)]


def sensing(rng: np.random.Generator, k: int, equal: bool) -> list[bool]:
    """Whether lqem, and basis pursuit, recover k amplitudes from 64 exact measurements."""
    X, truth = rng.standard_normal((64, 256)), np.zeros(256)
    amplitudes = rng.standard_normal(k)
    truth[rng.choice(256, k, replace=False)] = np.sign(amplitudes) if equal else amplitudes
    ours = lqem.SparseRegressor(fit_intercept=False).fit(X, X @ truth).coef_
    halves = optimize.linprog(np.ones(512), A_eq=np.c_[X, -X], b_eq=X @ truth).x
    return [np.allclose(coef, truth, atol=1e-5) for coef in (ours, halves[:256] - halves[256:])]


def main(runs: int) -> None:
    tasks = {"speech-like input, 5 of 64 taps": (speech,)} | {
        f"64 × 256, {k} amplitudes, {'±1' if equal else 'normal'}": (sensing, k, equal)
        for equal, sizes in ((True, (12, 16, 20)), (False, (16, 20, 24)))
        for k in sizes
    }
    rows = []
    for name, (task, *settings) in tasks.items():
        streams = np.random.default_rng(SEED).spawn(runs)
        ours, *rival = np.mean(Parallel(-1)(delayed(task)(rng, *settings) for rng in streams), 0)
        target = rival[0] if rival else 0.8
        verdict = "met" if ours >= target else "**missed**"
        rows.append((name, f"{ours:.0%}", f"{target:.0%}" * len(rival), f"{target:.0%}: {verdict}"))
    text = table(("Problem", "lqem", "Basis pursuit", "Target"), rows)
    publish("benchmarks.md", "hard searches", f"Exactly right, of {runs} runs:\n\n{text}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    main(parser.parse_args().runs)
