"""Write the QGIS plugin, or the ArcGIS toolbox."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

from epagis.atomic import replacing, replacing_files
from epagis.errors import UsageError, option
from epagis.tasks.guards import refuse_existing
from epagis.tasks.outcome import Outcome, Output
from epagis.tasks.parameters import About, Location
from epagis.tasks.registry import task
from epagis.tasks.shared import Overwrite


@task("Write the QGIS plugin", "Set-up", command="plugin qgis", in_gis=False)
def plugin_qgis(
    output: Annotated[Location, About("Zip file", "the .zip file to write", "output", (".zip",), metavar="FILE")],
    *,
    repository: Annotated[
        str | None, About("Repository", "the web address of the public source, for an upload", metavar="URL")
    ] = None,
    email: Annotated[str | None, About("Email", "the maintainer's address, for an upload", metavar="ADDRESS")] = None,
    overwrite: Overwrite = False,
) -> Outcome:
    """Write the QGIS plugin as a zip file.

    The zip holds this version of epagis, which the plugin installs in an environment of its own. So it can be passed
    to people who have no Python. QGIS's plugin repository also asks for a public source and an email address.

    Raises
    ------
    EpagisError
        The file exists, or cannot be written.

    Examples
    --------
    >>> epagis.tasks.plugin_qgis("epagis_qgis.zip").outputs[0].path
    'epagis_qgis.zip'
    """
    from epagis.desktop.bundles import write_plugin
    from epagis.tasks.manifest import manifest

    if Path(output).suffix.lower() != ".zip":
        raise UsageError(f"QGIS installs a plugin from a zip file, so {option('output')} must end in .zip.")
    with replacing(Path(output)) as scratch:
        write_plugin(scratch, manifest(), repository=repository or "", email=email or "")
    note = ". In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP."
    return Outcome(outputs=[Output(str(output), "file", note=note)])


@task("Write the ArcGIS toolbox", "Set-up", command="plugin arcgis", in_gis=False)
def plugin_arcgis(
    output: Annotated[
        Location,
        About("Folder", "where to put it; it is made if need be", "output", ("",), guarded=False, metavar="FOLDER"),
    ],
    *,
    overwrite: Overwrite = False,
) -> Outcome:
    """Write a Python toolbox for ArcGIS Pro, with a tool for each command.

    The tools run epagis in the Python environment that wrote them. On another computer, the toolbox offers to set
    epagis up. It has not been tested in ArcGIS.

    Raises
    ------
    EpagisError
        The folder already holds the toolbox, or cannot be written.

    Examples
    --------
    >>> epagis.tasks.plugin_arcgis("toolbox").outputs[0].path[-10:]
    'epagis.pyt'
    """
    from epagis.desktop.bundles import toolbox_files
    from epagis.tasks.manifest import manifest

    files = toolbox_files(manifest(), sys.executable)
    refuse_existing(*(Path(output, name) for name in files), overwrite=overwrite)
    with replacing_files(Path(output)) as scratch:
        for name, content in files.items():
            (scratch / name).write_bytes(content)
    note = ". In ArcGIS Pro's Catalog pane, right-click Toolboxes and choose Add Toolbox. It is untested there."
    return Outcome(outputs=[Output(str(Path(output, "epagis.pyt")), "file", note=note)])
