"""Read TOML strictly, with errors that name the table, the key and the nearest valid spelling."""

import codecs
import tomllib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

from hookgate.errors import ConfigError

T = TypeVar("T")

MAX_SECONDS = 10 * 365 * 86400
_KINDS = {
    str: "text in quotes",
    int: "a whole number without quotes",
    bool: "true or false without quotes",
    list: "a list in [brackets]",
    dict: "a table",
}


def parse_toml(data: bytes, name: str) -> dict[str, Any]:
    try:
        text = data.decode(_encoding(data))
    except UnicodeError:
        raise ConfigError(f"{name} is neither UTF-8 nor UTF-16; save it as UTF-8") from None
    try:
        return tomllib.loads(text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    except ValueError as error:
        raise ConfigError(f"{name} is not valid TOML: {error}") from None
    except RecursionError:
        raise ConfigError(f"{name} is nested too deeply") from None


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # TOML starts with an ASCII character, so a zero byte gives away UTF-16 without a mark.
    if 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def suggest(word: str, valid: Iterable[str]) -> str:
    from difflib import get_close_matches  # only a mistake pays for this import

    valid = sorted(valid)
    nearest = get_close_matches(word.lower()[:100], valid, n=1, cutoff=0.5)
    return f"; did you mean '{nearest[0]}'?" if nearest else f"; choose from {', '.join(valid)}"


class Table:
    def __init__(self, where: str, values: object, keys: Collection[str] | None = None) -> None:
        if not isinstance(values, dict):
            raise ConfigError(f"{where} must be a table")
        self.where = where
        self.values: Mapping[str, object] = values
        for key in values:
            if keys is not None and key not in keys:
                raise ConfigError(f"{where}: unknown key {key!r}{suggest(key, keys)}")

    def error(self, key: str, problem: object) -> ConfigError:
        return ConfigError(f"{self.where}: {key} {problem}")

    def get(self, key: str, default: T) -> T:
        """The key's value, which must be of the default's type."""
        value = self.values.get(key, default)
        if type(value) is not type(default) or not isinstance(value, type(default)):
            raise self.error(key, f"must be {_KINDS[type(default)]}")
        return value

    def number(self, key: str, default: int, least: int, most: int = MAX_SECONDS) -> int:
        value = self.get(key, default)
        if not least <= value <= most:
            raise self.error(key, f"must be between {least} and {most}")
        return value

    def choice(self, key: str, choices: Collection[str], default: str = "") -> str:
        if key not in self.values:
            return default
        return self.one_of(key, self.get(key, ""), choices)

    def one_of(self, key: str, value: str, choices: Collection[str]) -> str:
        word = value.strip().lower()
        if word not in choices:
            raise self.error(key, f"{value!r} is unknown{suggest(word, choices)}")
        return word

    def texts(self, key: str, default: Iterable[str] = ()) -> tuple[str, ...]:
        values = self.get(key, list(default))
        if not all(isinstance(value, str) and value.strip() for value in values):
            raise self.error(key, "must be a list of texts, none of them empty")
        return tuple(value.strip() for value in values)

    def mapping(self, key: str) -> dict[str, str]:
        values: dict[str, str] = self.get(key, {})
        if not all(isinstance(value, str) for value in values.values()):
            raise self.error(key, "must be a table of texts in quotes")
        return values

    def table(self, key: str, keys: Collection[str]) -> "Table":
        return Table(f"{self.where} {key}", self.values.get(key, {}), keys)

    def tables(self, key: str, keys: Collection[str]) -> list["Table"]:
        entries: list[object] = self.get(key, [])
        return [Table(f"{self.where} {key} {n}", v, keys) for n, v in enumerate(entries, 1)]
