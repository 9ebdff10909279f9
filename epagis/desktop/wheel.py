"""A wheel of the epagis that is running, made from its own files. It needs no build tool and no network."""

from __future__ import annotations

import base64
import hashlib
import zipfile
from collections.abc import Iterator, Mapping
from importlib import metadata, util
from io import BytesIO
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_CHECKOUT = _PACKAGE.parent
_LEFT_OUT = (".pyc", ".nbi", ".nbc")
_WHEEL = "Wheel-Version: 1.0\nGenerator: epagis\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
_SCRIPTS = "[console_scripts]\nepagis = epagis.__main__:start\n"


def _is_checkout() -> bool:
    return (_CHECKOUT / "pyproject.toml").is_file() and not (_PACKAGE / "_sample_data").is_dir()


def licence() -> str:
    if _is_checkout():
        return (_CHECKOUT / "LICENSE").read_text(encoding="utf-8")
    return metadata.distribution("epagis").read_text("licenses/LICENSE") or ""


def files_under(folder: Path, prefix: str) -> Iterator[tuple[str, bytes]]:
    """Each file's name in an archive, and its content. Caches and hidden files are left out."""
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        is_ours = path.suffix not in _LEFT_OUT and not any(part.startswith((".", "__pycache__")) for part in parts)
        if is_ours and path.is_file():
            yield "/".join([prefix, *parts]), path.read_bytes()


def zipped(files: Mapping[str, bytes]) -> bytes:
    """The same files give the same bytes, so that the plugin can tell whether it has installed this wheel before."""
    with zipfile.ZipFile(content := BytesIO(), "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # a plain Unix file, on any system
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def make_wheel(version: str) -> tuple[str, bytes]:
    """Its file name, and its content."""
    solver = util.find_spec("epagis_solver")
    if solver is None or solver.origin is None:
        raise ModuleNotFoundError("epagis_solver")
    files = dict([*files_under(_PACKAGE, "epagis"), *files_under(Path(solver.origin).parent, "epagis_solver")])
    if _is_checkout():
        files.update(files_under(_CHECKOUT / "sample_data", "epagis/_sample_data"))
    about = f"epagis-{version}.dist-info"
    texts = {
        "METADATA": _metadata(version),
        "WHEEL": _WHEEL,
        "entry_points.txt": _SCRIPTS,
        "licenses/LICENSE": licence(),
    }
    files.update({f"{about}/{name}": text.encode() for name, text in texts.items()})
    record = [f"{name},sha256={_digest(data)},{len(data)}" for name, data in files.items()]
    files[f"{about}/RECORD"] = "\n".join([*record, f"{about}/RECORD,,", ""]).encode()
    return f"epagis-{version}-py3-none-any.whl", zipped(files)


def _metadata(version: str) -> str:
    if not _is_checkout():
        return metadata.distribution("epagis").read_text("METADATA") or ""
    import tomllib

    project = tomllib.loads((_CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lines = ["Metadata-Version: 2.1", "Name: epagis", f"Version: {version}", f"Summary: {project['description']}"]
    lines += [f"License: {project['license']}", f"Requires-Python: {project['requires-python']}"]
    lines += [f"Requires-Dist: {requirement}" for requirement in project["dependencies"]]
    for extra, requirements in project["optional-dependencies"].items():
        lines.append(f"Provides-Extra: {extra}")
        for name, _, condition in (requirement.partition(";") for requirement in requirements):
            lines.append(f"Requires-Dist: {name}; {f'({condition}) and ' if condition else ''}extra == '{extra}'")
    return "\n".join([*lines, ""])


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
