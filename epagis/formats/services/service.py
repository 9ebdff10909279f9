"""What the three kinds of service share."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from epagis.errors import DataError, counted
from epagis.formats.services.client import Client
from epagis.formats.stores.protocol import LayerInfo, Store, Stored


class Offered(NamedTuple):
    """A layer of a service: what the server calls it in a request, and the name for a recipe."""

    key: str
    name: str
    spatial: bool = True


class Service(Store):
    """The layers of a service. A recipe may name one by its name or by its key."""

    def __init__(self, client: Client) -> None:
        self.client, self.location = client, client.address

    @abstractmethod
    def offered(self) -> list[Offered]:
        """Ask the server for its layers."""

    @abstractmethod
    def download(self, layer: Offered) -> Stored:
        """All of one layer."""

    def layers(self) -> list[LayerInfo]:
        return [LayerInfo(name, self.location, each.spatial) for name, each in self.by_name.items()]

    def find_elsewhere(self, name: str) -> LayerInfo | None:
        return next((layer for layer in self.layers() if self.by_name[layer.name].key == name), None)

    def read(self, layer: LayerInfo) -> Stored:
        wanted = self.by_name[layer.name]
        try:
            frame, domains = self.client.readings.once((self.location, wanted), lambda: self.download(wanted))
        except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
            raise self._not_understood(error) from None
        return Stored(frame.copy(), domains)

    def close(self) -> None:
        self.client.close()

    @cached_property
    def by_name(self) -> Mapping[str, Offered]:
        """Layers that share a name are known by their keys."""
        try:
            offered = self.client.readings.once((self.location, "layers"), self.offered)
            names = [each.name.casefold() for each in offered]
        except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
            raise self._not_understood(error) from None
        return {each.name if names.count(each.name.casefold()) == 1 else each.key: each for each in offered}

    def miscounted(self, layer: Offered, given: int, count: int) -> DataError:
        return self.client.error(
            f"counts {counted(count, 'features')} in '{layer.name}', but gave {given:,}, so none were used. If someone "
            "was editing the layer, try again. Otherwise ask the administrator to allow paging, or for an export.",
            "rows-missing",
        )

    def cut_short(self, layer: Offered, given: int) -> DataError:
        return self.client.error(
            f"gave {counted(given, 'features')} of '{layer.name}', and would not give the rest, so none were used. Ask "
            "the server's keeper to allow paging, or for an export.",
            "rows-missing",
        )

    def _not_understood(self, error: Exception) -> DataError:
        return self.client.error(f"sent a reply that does not follow its standard ({error!r:.200}). Try it in QGIS.")
