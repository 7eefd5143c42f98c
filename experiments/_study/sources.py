"""Finding what a study or a command names: a model, an object in a Python file, or data."""

import contextlib
import re
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import files, listed, unknown_name
from syndemic._toolkit.studies import no_such_file

_BUNDLED = Path(__file__).parent.parent / "examples"
_OF_SAMPLERS = re.compile(r"\.?(chain|draw|iter|iteration|sample|lp|log_?lik\w*)|\w+__", re.I)


def load_model(
    name: str, folder: Path, scenario: str | None = None, variant: str | None = None
) -> sy.Model:
    """A built-in id, `file.py:name`, or `file.py` if that holds one model."""
    if ".py" not in name.lower():
        if name not in sy.models.names():
            raise unknown_name(
                "model", name, sy.models.names(), "For your own, write file.py:name."
            )
        model = sy.models.get(name)
    elif name.lower().endswith(".py"):
        found = {
            k: v
            for k, v in _run(folder / files.local_path(name)).items()
            if isinstance(v, sy.Model)
        }
        if len(found) != 1:
            raise InputError(
                f"{name} holds {len(found)} models ({listed(found)}). Write {name}:name."
            )
        (model,) = found.values()
    else:
        model = load_object(name, folder)
        if not isinstance(model, sy.Model):
            raise InputError(f"{name} is a {type(model).__name__}, not a sy.Model.")
    model = model.scenario(scenario) if scenario else model
    return model.variant(variant) if variant else model


def load_object(name: str, folder: Path) -> Any:
    """The object that `file.py:name` refers to. This runs the file."""
    file, _, attribute = name.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(f"{name!r} must have the form file.py:name.")
    names = _run(folder / files.local_path(file))
    if attribute not in names:
        raise unknown_name(f"name in {file}:", attribute, (n for n in names if n[0] != "_"))
    return names[attribute]


def data_file(file: str, folder: Path) -> Path | str:
    """A `*` in the name may stand for a download's date. A bundled study also looks here."""
    if "://" in file:
        return file
    places = [folder, Path.cwd()] if folder == _BUNDLED else [folder]
    for path in (place / Path(file).expanduser() for place in places):
        found = [path] if path.is_file() else sorted(path.parent.glob(path.name))
        if len(found) > 1:
            raise InputError(f"{file} fits {listed(p.name for p in found)}. Keep or name just one.")
        if found:
            return found[0]
    raise no_such_file(path, "Put the data there, or change file in the study.")


def read_draws(path: Path, model: sy.Model, columns: Any = None) -> Any:
    """`columns` are those to take, or the column for each parameter. Else a sampler's own go."""
    if columns is not None:
        names = dict(columns) if isinstance(columns, dict) else {name: name for name in columns}
        table = sy.data.read_table(path, columns=list(names.values()))
        return table[list(names.values())].set_axis(list(names), axis=1)
    table = sy.data.read_table(path)
    return table[[n for n in table if n in model.parameters or not _OF_SAMPLERS.fullmatch(n)]]


def _run(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise no_such_file(path)
    path = path.absolute()
    if b"\0" in path.read_bytes():
        raise InputError(f"{path.name} is in UTF-16, which Python cannot run. Save it as UTF-8.")
    # As for a script, the file's neighbours can be imported.
    sys.path.append(str(path.parent))
    try:
        with contextlib.chdir(path.parent):
            return runpy.run_path(str(path), run_name=f"<{path.stem}>")
    except SyntaxError as error:
        where = f", line {error.lineno}" if error.lineno else ""
        raise InputError(f"{error.filename or path}{where}: {error.msg}.") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        where = f", line {lines[-1]}" if lines else ""
        raise InputError(f"{path.name}{where}: {kind}{error}") from error
    finally:
        sys.path.remove(str(path.parent))
