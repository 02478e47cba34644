"""Ready problems, each a folder with a problem file, a mesh and made-up measurements."""

from pathlib import Path

from cefem.errors import InputError
from cefem.files.atomic import replacing
from cefem.files.text import listed, suggestion

FOLDER = Path(__file__).parent
NAMES = sorted(path.parent.name for path in FOLDER.glob("*/problem.toml"))


def copy_example(name: str, folder: Path) -> list[str]:
    """Copy an example into `folder`, and return its files' names. Changed files are kept safe."""
    if name not in NAMES:
        raise InputError(
            f'there is no example "{name}".{suggestion(name, NAMES)} There are {listed(NAMES)}'
        )
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    files = {path.name: path.read_bytes() for path in sorted((FOLDER / name).iterdir())}
    for file, content in files.items():
        if (folder / file).exists() and (folder / file).read_bytes() != content:
            raise InputError(f"{folder / file} exists and would be replaced; name another folder")
    for file, content in files.items():
        with replacing(folder / file) as temporary:
            temporary.write_bytes(content)
    return list(files)
