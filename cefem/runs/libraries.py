"""Telling installed libraries from the user's own code, and naming the release of each."""

import hashlib
import importlib.metadata
import importlib.util
import sys
import sysconfig
from functools import cache, lru_cache
from pathlib import Path

_CEFEM = Path(__file__).resolve().parents[1]
_ROOTS = (_CEFEM, Path(sysconfig.get_path("stdlib")).resolve())
_LARGEST_FILE_READ = 2**28


@lru_cache(maxsize=4096)
def is_library_file(path: str) -> bool:
    """Whether `path` belongs to Python, to cefem or to an installed package."""
    file = Path(path).resolve()
    installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return installed or any(file.is_relative_to(root) for root in _ROOTS)


def release(module: str | None) -> str | None:
    """Text that changes with the library that holds `module`; None for the user's own code."""
    top = str(module or "__main__").partition(".")[0]
    if top == "__main__":
        return None
    places = _places(top)
    if top in sys.stdlib_module_names and not places:
        return "python"
    return _release(top, places) if places else None


def file_digest(path: str | Path) -> str:
    """A hash of a file's content; of its size and date if it is huge."""
    try:
        with Path(path).open("rb") as file:
            status = Path(path).stat()
            if status.st_size > _LARGEST_FILE_READ:
                return f"{status.st_size} bytes at {status.st_mtime_ns}"
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return "unreadable"


def _places(top: str) -> tuple[str, ...]:
    """The folders or the file of a top-level module, found without importing it."""
    if (loaded := sys.modules.get(top)) is not None:
        folders, file = vars(loaded).get("__path__"), vars(loaded).get("__file__")
    elif top.isidentifier() and (spec := importlib.util.find_spec(top)):
        folders, file = spec.submodule_search_locations, spec.origin if spec.has_location else None
    else:
        return ()
    return tuple(folders or ([file] if file else ()))


@cache
def _release(top: str, places: tuple[str, ...]) -> str | None:
    if not all(is_library_file(place) for place in places):
        return None
    if top in sys.stdlib_module_names:
        return "python"
    if top == "cefem":
        return _sources_digest([_CEFEM / part for part in ("engines", "physics", "mesh")])
    # A version number would miss a user's own package, changed and installed again.
    return _record_digest(top) or _sources_digest([Path(place) for place in places])


def _record_digest(top: str) -> str | None:
    """From the hashes that the installer noted for the package's files."""
    try:
        record = importlib.metadata.distribution(top).read_text("RECORD") or ""
    except importlib.metadata.PackageNotFoundError:
        return None
    own = (f"{top}/", f"{top}.")
    lines = sorted(line for line in record.splitlines() if line.startswith(own) and "=" in line)
    return hashlib.sha256("".join(lines).encode()).hexdigest() if lines else None


def _sources_digest(places: list[Path]) -> str:
    files = [file for place in places for file in (place, *sorted(place.rglob("*")))]
    digests = [file_digest(file) for file in files if file.suffix in (".py", ".so", ".pyd")]
    return hashlib.sha256("".join(digests).encode()).hexdigest()
