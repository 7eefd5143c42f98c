import shutil
from pathlib import Path

from syndemic import InputError

_STARTER = Path(__file__).parent.parent / "examples" / "starter"


def command(folder: Path = Path(), /) -> None:
    """Write a commented starter model and study.

    Args:
        folder: Where to put model.py and study.toml.
    """
    from syndemic._toolkit import files

    folder = files.local_path(folder)
    names = ("model.py", "study.toml")
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists. Name another folder: syndemic init FOLDER.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        shutil.copyfile(_STARTER / name, folder / name)
        print(f"Wrote {folder / name}")
    print(f"Next: syndemic run {folder / 'study.toml'}")
