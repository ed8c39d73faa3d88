"""Sets up the numerical libraries: their threads, the cache of compiled kernels, and memory."""

import os
import stat
from contextlib import suppress
from pathlib import Path

import detectors

_KERNEL_CACHE = "NUMBA_CACHE_DIR"


def limit_threads() -> None:
    """Limits BLAS to one thread. Call it before NumPy is imported.

    BLAS would start a thread for each core of the host, whatever the container's limit.
    """
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def avoid_huge_pages() -> None:
    """Keeps NumPy from asking for huge pages, which can stall for a second. Call it before its import."""
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")


def place_kernel_cache(data: Path | None = None) -> None:
    """Where numba could write neither beside the package nor at home, names a folder for compiled kernels.

    That is one in `data`, or else a private one among the temporary files. Call it before numba is imported.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    usual = [Path(detectors.__file__).parent / "__pycache__", home / "numba"]
    if chosen := os.environ.get(_KERNEL_CACHE):
        usual.append(Path(chosen))
    if any(map(_can_be_written, usual)):
        return
    with suppress(OSError):
        os.environ[_KERNEL_CACHE] = str(data.absolute() / "kernels" if data else _private_folder())


def return_freed_memory() -> None:
    """Has glibc give freed memory back to the system.

    It keeps what each thread has freed, so the process would stay at the sum of their peaks.
    """
    import ctypes

    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _can_be_written(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.access(path, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _private_folder() -> Path:
    """Returns a temporary folder that only this user can write to.

    Kernels are code, so one that someone else could have filled raises PermissionError.
    """
    import tempfile

    folder = Path(tempfile.gettempdir(), f"foreshock-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
