"""What the libraries under us must be told: about threads, compiled kernels and memory."""

import os
import stat
from contextlib import suppress
from pathlib import Path

import detectors

_KERNEL_CACHE = "NUMBA_CACHE_DIR"


def limit_threads() -> None:
    """Call it before NumPy is imported, or BLAS starts a thread for each core of the host, whatever the
    container's limit. We have use for one."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def avoid_huge_pages() -> None:
    """Call it before NumPy is imported. Finding huge pages for one large array can stall for a second."""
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
    """glibc keeps what each thread has freed, so that the process would stay at the sum of their peaks."""
    import ctypes

    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _can_be_written(folder: Path) -> bool:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.access(path, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _private_folder() -> Path:
    """Kernels are code, so a folder that someone else could have filled is refused."""
    import tempfile

    folder = Path(tempfile.gettempdir(), f"foreshock-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder
