"""Lines of a report, broken into pages."""

from collections.abc import Iterable, Sequence
from typing import TextIO

_SHORTEST_PAGE = 10  # lines: a page's heading, a table's heading and a few rows
_INDENT = "  "


class Pages:
    """Writes lines, `size` to a page with its heading. With a size of 0 there are no pages."""

    def __init__(self, file: TextIO, size: int, title: str) -> None:
        self._file, self._title = file, title
        self._size = max(size, _SHORTEST_PAGE) if size > 0 else 0
        self._page, self._used = 1, 0

    def write(self, lines: Iterable[str]) -> None:
        for line in lines:
            if self._size and self._used == self._size:
                self._turn()
            self._put(line)

    def section(self, title: str, heading: Sequence[str], rows: Iterable[str]) -> None:
        """A title, a heading and rows, after a blank line. Each further page repeats the title and the heading."""
        if self._size and self._used + len(heading) + 3 > self._size:
            self._turn()
        else:
            self._put("")
        self.write([title, *heading])
        for row in rows:
            if self._size and self._used == self._size:
                self._turn()
                self.write([f"{title} (continued)", *heading])
            self._put(row)

    def _turn(self) -> None:
        self._page, self._used = self._page + 1, 0
        self._file.write("\f")
        self.write([f"Page {self._page}    {self._title}", ""])

    def _put(self, line: str) -> None:
        self._file.write(f"{_INDENT}{line}".rstrip() + "\n")
        self._used += 1
