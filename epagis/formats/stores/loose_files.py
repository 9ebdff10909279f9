"""What the formats with a file for each layer share: a folder that changes all at once, and styles in `.qml` files."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from epagis.atomic import SavedMeanwhile, replacing_files
from epagis.atomic.exchange import stamp_of
from epagis.atomic.holders import first_held
from epagis.formats.stores.presentation import Presenter, SavedStyle, ShownLayer, is_ours, restyled
from epagis.formats.stores.protocol import LayerInfo, Transaction, busy, locked_by_arcgis, refuse_read_only


def file_of(layer: LayerInfo) -> Path:
    assert isinstance(layer.file, Path)
    return layer.file


def beside(file: Path) -> dict[str, Path]:
    """The files that begin with a layer's name, by the rest of their names in lower case, such as `.shp.xml`."""
    start = f"{file.stem.lower()}."
    entries = file.parent.iterdir() if file.parent.is_dir() else ()
    return {entry.name.lower()[len(start) - 1 :]: entry for entry in entries if entry.name.lower().startswith(start)}


def refuse_if_busy(layers: Iterable[LayerInfo], endings: Collection[str]) -> None:
    """Refuse layers whose files with these endings are locked, read-only or open."""
    files = []
    for layer in layers:
        found = beside(file_of(layer))
        if lock := next((file for ending, file in found.items() if ending.endswith(".lock")), None):
            raise locked_by_arcgis(layer.file, lock.name)
        files += [file for ending, file in found.items() if ending in endings]
    refuse_read_only(files)
    if held := first_held(files):
        raise busy(held)


class Stamps:
    """The stamps of a folder's layers, each as it was when it was first asked for."""

    def __init__(self, layers: Iterable[LayerInfo], endings: Collection[str]) -> None:
        """`endings` are those of the files that hold a layer's data."""
        self.files = {layer.name.casefold(): file_of(layer) for layer in layers}
        self.endings = endings
        self._known: dict[Path, object] = {}

    def of(self, name: str) -> object:
        return self.of_file(self.files[name.casefold()])

    def of_file(self, file: Path) -> object:
        if file not in self._known:
            self._known[file] = self._now(file)
        return self._known[file]

    def has_moved(self, file: Path) -> bool:
        return self.of_file(file) != self._now(file)

    def renew(self, file: Path) -> None:
        self._known[file] = self._now(file)

    def _now(self, file: Path) -> object:
        endings = [ending.upper() for ending in self.endings] if file.suffix.isupper() else self.endings
        return [stamp_of(file.with_suffix(ending)) for ending in endings]


class FileEditor(Transaction):
    """Makes the new files in a scratch folder, and notes those that are to go."""

    def __init__(self, folder: Path, home: Path, stamps: Stamps) -> None:
        """New layers go in `home`."""
        self._folder, self._home, self._endings = folder, home, stamps.endings
        self._stamps, self._files = stamps, stamps.files
        self._changing: set[Path] = set()
        self._touched: list[LayerInfo] = []
        self._leaving: list[Path] = []
        self._scratch = Path()

    @contextmanager
    def committing(self) -> Iterator[Transaction]:
        with replacing_files(self._folder, outdated=self._last_check) as self._scratch:
            yield self
        for file in self._changing:
            self._stamps.renew(file)

    def new_file(self, name: str, suffix: str, replaced: LayerInfo | None) -> Path:
        """Where to write a layer."""
        if replaced:
            self.drop(replaced)
        file = self._files[name.casefold()] = (file_of(replaced).parent if replaced else self._home) / f"{name}{suffix}"
        self._watch(file)
        self._leaving += self.derived_from(file)  # a stray index would be taken for the new layer's
        return self.staged(file)

    def staged(self, file: Path) -> Path:
        """Where to write what is to take a file's place."""
        path = self._scratch / file.relative_to(self._folder)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def touch(self, layer: LayerInfo, leaving: Iterable[Path] = ()) -> None:
        self._watch(file_of(layer))
        self._touched.append(layer)
        self._leaving += leaving

    def derived_from(self, file: Path) -> list[Path]:
        """The files that are true only of the layer as it is now."""
        return [each for ending, each in beside(file).items() if ending in self._endings]

    def drop(self, layer: LayerInfo) -> None:
        style = beside(file_of(layer)).get(".qml")
        ours = [style] if style and is_ours(_text_of(style)) else []
        self.touch(layer, [*self.derived_from(file_of(layer)), *ours])

    def present(self, presenter: Presenter, layers: Sequence[ShownLayer], *, are_all: bool) -> None:
        files = {layer.name: self._files[layer.name.casefold()] for layer in layers}
        found = {name: style for name, file in files.items() if (style := beside(file).get(".qml"))}
        saved = {name: [SavedStyle(_text_of(style), True)] for name, style in found.items()}
        for name, styles in restyled(presenter, layers, saved)[1].items():
            for qml in (each.qml for each in styles if each.default):
                self._leaving += [found[name]] if name in found else []
                self.staged(files[name].with_suffix(".qml")).write_text(qml, "utf-8")

    def _watch(self, file: Path) -> None:
        self._stamps.of_file(file)
        self._changing.add(file)

    def _last_check(self) -> list[Path]:
        refuse_if_busy(self._touched, self._endings)
        if any(map(self._stamps.has_moved, self._changing)):
            raise SavedMeanwhile(self._folder)
        return self._leaving


def _text_of(style: Path) -> str:
    return style.read_text("utf-8", errors="replace")
