"""The one place where users' text files are found, decoded and checked against their schema."""

import codecs
import copy
import difflib
import hashlib
import re
import typing
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import tomli
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from offboard.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20
_MAX_DIGESTED_BYTES = 2**30

Model = TypeVar("Model", bound=BaseModel)
Stamp = tuple[int, int] | None
Location = Sequence[int | str]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

_listings: ContextVar[tuple[list[Path], ...]] = ContextVar("listings", default=())


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Lists the users' files that are read meanwhile, in order and once each."""
    paths: list[Path] = []
    token = _listings.set((*_listings.get(), paths))
    try:
        yield paths
    finally:
        _listings.reset(token)


def list_as_read(paths: Collection[Path]) -> None:
    """For files that are answered from a cache, or that a library opens for itself."""
    for listing in _listings.get():
        listing.extend(path for path in paths if path not in listing)


def file_stamp(path: Path) -> Stamp:
    """It changes whenever the file does. None if that is gone."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ctime_ns, status.st_size


def file_digest(path: Path) -> str:
    """The SHA-256 of its content."""
    check_size(path, _MAX_DIGESTED_BYTES)
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def check_size(path: Path, max_bytes: int) -> None:
    """Refuse anything but an ordinary file of at most `max_bytes`. Every reader begins with this."""
    try:
        if not path.is_file():
            cause = "is not an ordinary file" if path.exists() else "does not exist"
            raise InputError(f"{path}: {cause}; check the path")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if size > max_bytes:
        raise InputError(
            f"{path}: {size / 2**20:.0f} MB is over the limit of {max_bytes / 2**20:.0f} MB; cut it down"
        )
    list_as_read([path])


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    path = Path(path)
    check_size(path, max_bytes)
    try:
        raw = path.read_bytes()
        text = _decode(raw)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except UnicodeError:
        raise InputError(f"{path}: the text is damaged or cut short; save it again as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as plain text in UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so a wrong guess can only alter names and comments.
        return raw.decode("cp1252", errors="replace")


def read_toml(path: Path | str) -> dict[str, Any]:
    """The file's tables, with every key in lower case."""
    text = read_text(path, max_bytes=4 * 2**20)
    try:
        tables: dict[str, Any] = lower_keys(tomli.loads(text), str(path))
    except tomli.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be a settings file") from None
    if not tables:
        # Every key may have a default, so a failed export would otherwise fly as some other vehicle.
        raise InputError(f"{path}: holds no settings; save it again, or leave it out to use the defaults")
    return tables


def _toml_hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    hints = (
        (r"^\s*```", "remove the lines with ```"),
        (r"[“”‘’]", "use straight quotes"),
        (r"\u00a0", "replace the no-break space with a plain one"),
        (r"=\s*-?\d+,\d", "write decimals with a point"),
        (r'"[^"]*\\', "write paths with / or in single quotes"),
        (r"=\s*(True|False|TRUE|FALSE)", "write true and false in lower case"),
        (r"=\s*[A-Za-z]", "put text in quotes"),
    )
    return next((f"; {hint}" for pattern, hint in hints if re.search(pattern, line)), "")


def lower_keys(value: Any, source: str) -> Any:
    """Nested tables with their keys in lower case. Two keys that then coincide are an error."""
    if isinstance(value, list):
        return [lower_keys(item, source) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for key, item in value.items():
        if key.lower() in lowered:
            raise InputError(f"{source}: {key!r} is given twice, in different letter case; spell it one way")
        lowered[key.lower()] = lower_keys(item, source)
    return lowered


def validate(model: type[Model], data: Any, source: str) -> Model:
    """`data` as a `model`, with named choices in any letter case."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = error.errors(include_url=False)
    respelt = copy.deepcopy(data)
    if [problem for problem in problems if _respell_choice(respelt, problem)]:
        return validate(model, respelt, source)
    # A misspelt key also shows up as a missing one, and the misspelling is the cause.
    first = next((problem for problem in problems if problem["type"] == "extra_forbidden"), problems[0])
    raise InputError(f"{source}: {' '.join(_describe(model, first).split())}")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else all of them."""
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    close = close or [name for name in names if name.startswith(f"{word.lower()}_")]
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(names)}"


def _choices(problem: ErrorDetails) -> list[str]:
    if problem["type"] != "literal_error" or not isinstance(problem["input"], str):
        return []
    return re.findall(r"'([^']*)'", problem["ctx"]["expected"])


def _respell_choice(data: Any, problem: ErrorDetails) -> bool:
    def plain(word: str) -> str:
        return word.strip().lower().replace("-", "_")

    matches = [choice for choice in _choices(problem) if plain(choice) == plain(problem["input"])]
    if not matches:
        return False
    # A location also holds the names of union members, which are not keys of the data.
    holder, key, value = None, None, data
    for part in problem["loc"]:
        in_list = isinstance(value, list | tuple) and isinstance(part, int) and part < len(value)
        if in_list or (isinstance(value, dict) and part in value):
            holder, key, value = value, part, value[part]
    if not isinstance(holder, dict | list) or value != problem["input"]:
        return False
    typing.cast(Any, holder)[key] = matches[0]
    return True


def _describe(model: type[BaseModel], problem: ErrorDetails) -> str:
    location, kind = problem["loc"], problem["type"]
    where = _dotted(location)
    if kind == "extra_forbidden":
        return f"unknown key {where!r}; {_key_advice(model, location)}"
    if kind == "missing" and isinstance(location[-1], int):
        return f"{_dotted(location[:-1])} has too few values; add number {location[-1] + 1}"
    if kind == "missing":
        return f"{where} is missing; add it"
    if choices := _choices(problem):
        return f"{where} cannot be {problem['input']!r}; {suggestion(problem['input'], choices)}"
    message = problem["msg"].removeprefix("Value error, ")
    if kind == "value_error":
        return f"{where}: {message}" if where else message
    if kind in ("tuple_type", "list_type"):
        is_table = isinstance(problem["input"], dict)
        message = f"write it as [[{location[-1]}]]" if is_table else "should be a list in square brackets"
    message = message.replace("Input should", "it should").replace("Tuple should", "it should")
    return f"{where or 'the file'} cannot be {problem['input']!r:.60}: {message}"


def _dotted(location: Location) -> str:
    """`gust[2].x` for the second gust's x: people count from one."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")


def _tables_in(annotation: Any) -> list[type[BaseModel]]:
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [table for argument in typing.get_args(annotation) for table in _tables_in(argument)]


def _key_advice(model: type[BaseModel], location: Location) -> str:
    table, key = model, str(location[-1])
    for part in location[:-1]:
        if isinstance(part, str) and part in table.model_fields:
            table = next(iter(_tables_in(table.model_fields[part].annotation)), table)
    if table is not model and key in model.model_fields:
        return "move it above the first [table] of the file"
    for name, field in model.model_fields.items():
        if any(key in other.model_fields for other in _tables_in(field.annotation)):
            return f"it belongs under [{name}]"
    return suggestion(key, table.model_fields)


def match_path(path: Path) -> Path | None:
    """`path` if it exists, or else the only one that differs from it in letter case or accent encoding."""

    def plain(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    try:
        if path.exists():
            return path
        folder = match_path(path.parent) if path.parent != path else None
        if folder is None:
            return None
        matches = [entry for entry in folder.iterdir() if plain(entry.name) == plain(path.name)]
    except (OSError, ValueError):
        return None
    return matches[0] if len(matches) == 1 else None


def find_file(name: str | Path, relative_to: Path, kind: str) -> Path:
    """The absolute path of the `kind` of file that `name` means in the folder, or beside the file, given."""
    folder = relative_to.parent if relative_to.is_file() else relative_to
    written = str(name).strip().replace("\\", "/")
    wanted = folder / (Path.home() / written[2:] if written.startswith("~/") else written)
    found = match_path(wanted)
    if found is not None and found.is_file():
        return found.resolve()
    named_in = f"{relative_to}: " if folder != relative_to else ""
    if found is not None:
        raise InputError(f"{named_in}the {kind} {wanted} is not a file; name the file itself")
    beside = [entry.name for entry in wanted.parent.glob("*")] if match_path(wanted.parent) else []
    close = difflib.get_close_matches(wanted.name, beside, n=1)
    advice = f"did you mean {close[0]!r}?" if close else "check the path"
    raise InputError(f"{named_in}the {kind} {wanted} does not exist; {advice}")
