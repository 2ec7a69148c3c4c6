"""The options that settle what a file leaves open."""

from dataclasses import dataclass

from glmcred.errors import ModelError, require_choice

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "bar": "|", "space": " "}


@dataclass(frozen=True)
class Options:
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    day_first: bool | None = None

    def __post_init__(self) -> None:
        if isinstance(self.sheet, bool) or not isinstance(self.sheet, str | int | None):
            raise ModelError(f"sheet must be a sheet's name or its number from 1, not {self.sheet!r}.")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(str(self.delimiter), str(self.delimiter))
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter.isalnum() or delimiter in '"\r\n\0':
                raise ModelError(f'delimiter must be one sign, such as ";", or "tab", not {self.delimiter!r}.')
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if not isinstance(self.day_first, bool | None):
            raise ModelError(f"day_first must be true or false, not {self.day_first!r}.")


def how_to_set(option: str) -> str:
    """An option has one name as an argument, in a spec and on the command line."""
    return f"the option {option} (--{option.replace('_', '-')} on the command line)"
