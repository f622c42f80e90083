"""A disk cache for kernels that serves only intact, current code, and never stops a fit.

Numba's own cache watches only the file that defines a function, trusts what it reads, and lets
errors of the disk through. This one keeps Numba's folders and files, but seals each entry with a
hash of its bytes and of all its sources. Whatever goes wrong counts as a miss: the kernel is
compiled, and its entry is written anew.
"""

import hashlib
import inspect
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, IndexDataCacheFile, NullCache
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

from lqem._core.sources import fingerprint

_VERSIONS = f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode()


def attach_cache(dispatcher: Any) -> None:
    """Give a cache to this one compiled function, and leave all others in the process alone."""
    # A closure's code depends on the values that it captured, which no source file shows.
    if isinstance(dispatcher._cache, NullCache) and not dispatcher.py_func.__closure__:
        dispatcher._cache = _SealedCache(dispatcher.py_func)


@contextmanager
def _optional() -> Iterator[None]:
    """Return None on any error, even a call with arguments that a new Numba has added."""
    with suppress(Exception):
        yield


class _SealedCache(NullCache):
    def __init__(self, function: Any) -> None:
        self._stamp = _VERSIONS + fingerprint(function.__module__, Path(inspect.getfile(function)))
        self._format = CompileResultCacheImpl(function)
        self._files = IndexDataCacheFile(self.cache_path, self._format.filename_base, self._stamp)

    @property
    def cache_path(self) -> str:
        return self._format.locator.get_cache_path()

    @_optional()
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # Numba would also import all that compiling needs
        key = _key(sig, target_context.codegen())
        seal, entry = self._files.load(key) or (None, b"")
        if seal != self._seal(key, entry):
            return None
        compiled_for, code = pickle.loads(entry)
        # Two types can print alike, and so share a key.
        return self._format.rebuild(target_context, code) if compiled_for == sig else None

    @_optional()
    def save_overload(self, sig: Any, cres: Any) -> None:
        if not self._format.check_cachable(cres):
            return
        key, entry = _key(sig, cres.codegen), dumps((sig, self._format.reduce(cres)))
        sealed = self._seal(key, entry), entry
        self._format.locator.ensure_cache_path()
        try:
            self._files.save(key, sealed)
        except Exception:  # saving reads the index first, and a damaged one can raise anything
            self._files.flush()
            self._files.save(key, sealed)

    @_optional()
    def flush(self) -> None:
        self._files.flush()

    def _seal(self, key: str, entry: bytes) -> bytes:
        """Damaged machine code would crash the process. And the index cannot vouch for an entry:
        it is written first, so after a failed write or a race it points to some other code."""
        return hashlib.sha256(self._stamp + key.encode() + entry).digest()


def _key(signature: Any, codegen: Any) -> str:
    """The argument types and the processor."""
    return repr((signature, codegen.magic_tuple()))
