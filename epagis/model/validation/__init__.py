"""The faults for which a model cannot be solved."""

from collections.abc import Iterator

from epagis.errors import DataError
from epagis.model.columns import Columns
from epagis.model.network import Network
from epagis.model.validation.fault import Finding
from epagis.model.validation.features import feature_faults
from epagis.model.validation.operation import operation_faults
from epagis.model.validation.settings import setting_faults
from epagis.model.validation.values import value_faults

__all__ = ["Finding", "find_faults", "refuse_faults"]


def find_faults(network: Network) -> list[Finding]:
    """Every fault that stops a run, but for parts with no source, which take the graph to find."""
    return _faults(Columns(network))


def refuse_faults(columns: Columns) -> None:
    """Raise a `DataError` that lists the model's faults, if it has any."""
    if faults := _faults(columns):
        places = columns.network.provenance.places
        lines = [
            f"{places[f.layer, f.dc_id]}: {f.message}" if (f.layer, f.dc_id) in places else f.message for f in faults
        ]
        count = "a fault" if len(faults) == 1 else f"{len(faults)} faults"
        raise DataError(
            f"The model cannot be solved, as it has {count}. A check of the model puts them on a map.", lines
        )


def _faults(columns: Columns) -> list[Finding]:
    faults = [*value_faults(columns), *feature_faults(columns), *operation_faults(columns), *setting_faults(columns)]
    return [*_conflicts(columns), *dict.fromkeys(_explained(fault, columns.network) for fault in faults)]


def _conflicts(columns: Columns) -> Iterator[Finding]:
    for (layer, dc_id), message in columns.network.provenance.unresolved.conflicts.items():
        if (row := int(columns.find(layer, [dc_id])[0])) >= 0:  # a date or a zone may have left it out
            yield Finding("edit-conflict", layer, row, dc_id, message)


def _explained(fault: Finding, network: Network) -> Finding:
    """Add the cause, where the reading of the layers has shown it."""
    unresolved = network.provenance.unresolved
    # A pump or valve that had to stay a point lacks both its nodes, for one reason.
    if fault.code == "missing-node" and (problem := unresolved.loose_points.get((fault.layer, fault.dc_id))):
        return fault._replace(code="virtual-line", message=problem)
    if fault.missing is not None and fault.missing in unresolved.deleted:
        cause = f"'{fault.missing}' was deleted from the {unresolved.deleted[fault.missing]}."
        return fault._replace(message=f"{fault.message} {cause}")
    return fault
