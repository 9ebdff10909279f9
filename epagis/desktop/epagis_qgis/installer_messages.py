"""What to tell the user when the installer fails. uv has one exit status for every cause, so its words are read."""

from __future__ import annotations

import re

NETWORK_ADVICE = "Check the internet connection and the proxy. In QGIS, that is under Settings > Options > Network."
# The first match counts: uv reports a refusal by a server as a want of versions too.
_CAUSES = (
    (r"os error (28|112|122)\)", "The disk is full. Set-up needs about 1 GB in '{home}'."),
    (
        r"invalid peer certificate|UnknownIssuer",
        "The server's certificate is not trusted. A company's proxy often puts its own in its place. Ask your IT "
        "department to add that certificate to this computer's trusted roots, or to name its file in the variable "
        "SSL_CERT_FILE.",
    ),
    (
        r"(?i)proxy auth",
        "The proxy asks for a user name and a password. In QGIS, give them under Settings > Options > Network. If it "
        "takes only a Windows sign-in, ask your IT department for a package server, and name that in pip.ini.",
    ),
    (
        r"401 Unauthorized|403 Forbidden",
        "The server refused the download. Ask your IT department to allow it, or for a package server of your "
        "company's, and name that in pip.ini.",
    ),
    (
        r"os error (5|13|32|225|1260|4551)\)",
        "This computer does not let set-up write or start a file in '{home}'. A virus scanner or a company rule may "
        "block it. Try again, or ask your IT department to allow that folder.",
    ),
    (
        r"No interpreter found|No download found|python-build-standalone",
        "Python could not be downloaded, and this computer has no 64-bit Python 3.11, 3.12 or 3.13. A 32-bit Python "
        f"cannot be used. Install one from python.org, which needs no administrator, and try again. {NETWORK_ADVICE}",
    ),
    (
        r"error sending request|Failed to (fetch|download)",
        f"The package server cannot be reached. {NETWORK_ADVICE} If your company has its own, name that in pip.ini.",
    ),
    (
        r"matching platform tag|no usable wheels|matching Python",
        "A library that epagis needs is not made for this computer. epagis needs 64-bit Windows or Linux, or a recent "
        "macOS: version 14 or later on Apple silicon.",
    ),
    (
        r"No solution found",
        "The package server lacks a version that epagis was tested with. Ask whoever keeps the server to add the "
        "versions in '{constraints}'.",
    ),
)
_LINES_IN_MESSAGE = 12


def explain_failure(said: str, **paths: object) -> str:
    """The cause and its remedy, and then the installer's last lines. `paths` are `home` and `constraints`."""
    unwrapped = " ".join(said.split())
    cause = next((advice for pattern, advice in _CAUSES if re.search(pattern, unwrapped)), NETWORK_ADVICE)
    last_lines = "\n".join(said.splitlines()[-_LINES_IN_MESSAGE:])
    return f"The set-up failed. {cause.format(**paths)}\n\nThe installer said:\n{last_lines}"
