"""Read TOML strictly, with errors that name the table, the option and the nearest spelling."""

import codecs
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

from hookgate.errors import ConfigError, suggest

T = TypeVar("T")

MAX_SECONDS = 10 * 365 * 86400
_KINDS = {
    str: "text in quotes",
    int: "a whole number without quotes",
    bool: "true or false without quotes",
    list: "a list in [brackets]",
    dict: "a table",
}
_PASTED = {
    r"^\s*```": "remove the Markdown fence (```) from that line",
    r"[\xa0\u202f]": "that line has a no-break space, so retype its spaces",
    r"[\u2018\u2019\u201c\u201d]": 'that line has curly quotes, so retype them as "',
}
_SECRET_OPTIONS = ("secret", "secrets", "signing_secret", "webhook_secret", "secret_key")


def parse_toml(data: bytes, name: str) -> dict[str, Any]:
    try:
        text = data.decode(_encoding(data))
    except UnicodeError:
        raise ConfigError(f"{name} is neither UTF-8 nor UTF-16; save it as UTF-8") from None
    try:
        return tomllib.loads(text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    except ValueError as error:
        raise ConfigError(f"{name} is not valid TOML: {error}{_pasted(text, error)}") from None
    except RecursionError:
        raise ConfigError(f"{name} is nested too deeply") from None


def _pasted(text: str, error: ValueError) -> str:
    """What a web page or a chat may have left on the line that failed."""
    found = re.search(r"at line (\d+)", str(error))
    lines = re.split(r"\r\n|\r|\n", text)
    line = lines[int(found[1]) - 1 if found else -1]
    return next((f"; {hint}" for marks, hint in _PASTED.items() if re.search(marks, line)), "")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # TOML starts with an ASCII character, so a zero byte gives away UTF-16 without a mark.
    if 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


class TomlTable:
    """One table of a TOML file. Each reader checks a value, and names the place of a mistake."""

    def __init__(self, where: str, values: object, options: Collection[str] | None = None) -> None:
        if not isinstance(values, dict):
            raise ConfigError(f"{where} must be a table")
        self.where = where
        self.values: Mapping[str, object] = values
        for option in values:
            if options is not None and option not in options:
                if option.lower() in _SECRET_OPTIONS:
                    raise ConfigError(
                        f"{where}: unknown key {option!r}; a secret never goes in this file, "
                        "so remove it and run `hookgate secret set SOURCE`"
                    )
                raise ConfigError(f"{where}: unknown key {option!r}{suggest(option, options)}")

    def error(self, option: str, problem: object) -> ConfigError:
        return ConfigError(f"{self.where}: {option} {problem}")

    def get(self, option: str, default: T) -> T:
        """The option's value, which must be of the default's type."""
        value = self.values.get(option, default)
        if type(value) is not type(default) or not isinstance(value, type(default)):
            raise self.error(option, f"must be {_KINDS[type(default)]}")
        return value

    def number(self, option: str, default: int, least: int, most: int = MAX_SECONDS) -> int:
        value = self.get(option, default)
        if not least <= value <= most:
            raise self.error(option, f"must be between {least} and {most}")
        return value

    def choice(self, option: str, choices: Collection[str], default: str = "") -> str:
        if option not in self.values:
            return default
        return self.one_of(option, self.get(option, ""), choices)

    def one_of(self, option: str, value: str, choices: Collection[str]) -> str:
        word = value.strip().lower()
        if word not in choices:
            raise self.error(option, f"{value!r} is unknown{suggest(word, choices)}")
        return word

    def texts(self, option: str, default: Iterable[str] = ()) -> tuple[str, ...]:
        values = self.get(option, list(default))
        if not all(isinstance(value, str) and value.strip() for value in values):
            raise self.error(option, "must be a list of texts, none of them empty")
        return tuple(value.strip() for value in values)

    def mapping(self, option: str) -> dict[str, str]:
        values: dict[str, str] = self.get(option, {})
        if not all(isinstance(value, str) for value in values.values()):
            raise self.error(option, "must be a table of texts in quotes")
        return values

    def table(self, option: str, options: Collection[str] | None) -> "TomlTable":
        return TomlTable(f"{self.where} {option}", self.values.get(option, {}), options)

    def tables(self, option: str, options: Collection[str]) -> list["TomlTable"]:
        entries: list[object] = self.get(option, [])
        return [
            TomlTable(f"{self.where} {option} {n}", v, options) for n, v in enumerate(entries, 1)
        ]
