"""The terms and models that a user names: built in, as functions, or as FILE.py:NAME."""

import inspect
import sys
import types
from collections.abc import Mapping, Sequence
from pathlib import Path

from dofield.errors import ArgumentError, choice, unknown
from dofield.formulas import mistake, name_of
from dofield.les import MODELS, Formula

# One formula, several, or several by the names that they are to have.
_Given = Formula | str
GivenFormulas = _Given | Sequence[_Given] | Mapping[str, _Given] | None


class FormulaFiles:
    """Runs each file of formulas once."""

    def __init__(self) -> None:
        self._modules: dict[Path, types.ModuleType] = {}

    def function(self, text: str) -> Formula:
        """The function that FILE.py:NAME stands for."""
        file, _, name = (part.strip() for part in text.rpartition(":"))
        if not file or not name.isidentifier():
            raise ArgumentError(
                f"{text!r} does not name a function in a file.\n"
                "Write FILE.py:NAME, as in mine.py:rate."
            )
        path = Path(file).expanduser().resolve()
        if path not in self._modules:
            self._modules[path] = _module_of(path, file)
        content = vars(self._modules[path])
        if not callable(content.get(name)):
            functions = [key for key, value in content.items() if inspect.isfunction(value)]
            raise unknown(f"function in {file},", name, functions)
        function: Formula = content[name]
        return function


def _module_of(path: Path, shown: str) -> types.ModuleType:
    """Run a file as a module. It may import the modules beside it."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ArgumentError(
            f"Cannot read {shown}: {error.strerror}.\nName a Python file, as in mine.py:rate."
        ) from None
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):  # As PowerShell writes text.
        source = source.decode("utf-16").encode()
    module = types.ModuleType(f"formulas_in_{path.stem}")
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise mistake(shown, error) from error
    finally:
        # A cluster's workers are then sent the functions themselves, and need not find the file.
        del sys.modules[module.__name__]
    return module


def _formula(kind: str, given: object, files: FormulaFiles) -> tuple[str, Formula]:
    """A formula, with the name that it has of itself."""
    if isinstance(given, str) and (kind == "term" or ":" in given or given.endswith(".py")):
        return given.rpartition(":")[2].strip(), files.function(given)
    if isinstance(given, str):
        name = choice(kind, given, MODELS)
        return name, MODELS[name]
    if not callable(given):
        raise ArgumentError(
            f"A {kind} is given as {type(given).__name__}.\nGive a function of a flow, or its name."
        )
    return name_of(given), given


def named_formulas(kind: str, given: GivenFormulas, files: FormulaFiles) -> dict[str, Formula]:
    """Each "term" or "model" by its name."""
    if isinstance(given, Mapping):
        pairs = [(name, _formula(kind, formula, files)[1]) for name, formula in given.items()]
    elif isinstance(given, str) or callable(given):
        pairs = [_formula(kind, given, files)] if given else []
    else:
        pairs = [_formula(kind, formula, files) for formula in given or ()]
    named: dict[str, Formula] = {}
    for name, formula in pairs:
        is_word = isinstance(name, str) and name.strip(". ") and "/" not in name
        if not is_word or name in ("<lambda>", "exact"):
            raise ArgumentError(
                f"A {kind} cannot be called {name!r}.\n"
                f'Define it under another name, or give {kind}s={{"name": function}}.'
            )
        if named.setdefault(name, formula) is not formula:
            raise ArgumentError(
                f'Two {kind}s are called {name}.\nRename one, or give {kind}s={{"name": function}}.'
            )
    return named
