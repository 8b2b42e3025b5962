"""What the user may say about a file's layout."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """How a table was saved. Whatever is None is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_line: int | None = None

    def __post_init__(self) -> None:
        named = {"tab": "\t", "\\t": "\t", "space": " "}
        if self.delimiter in named:
            object.__setattr__(self, "delimiter", named[self.delimiter])
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise ValueError(
                f"--delimiter must be one character, 'tab' or 'space'; got {self.delimiter!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ','; got {self.decimal!r}.")
