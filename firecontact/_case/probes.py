"""`[[probe]]`: the points at which displacement and stress are reported."""

from dataclasses import dataclass

from firecontact._case.domain import Domain
from firecontact._case.groups import Markers
from firecontact._case.table import Table, Vector, free_text, vector
from firecontact._readers.elements import point_text

# A point of a curved surface may lie outside the faceted mesh, by up to this share of its size.
_MARGIN = 0.05


@dataclass(frozen=True)
class ProbeEntry:
    """One `[[probe]]`. `region` holds cell markers."""

    point: Vector
    region: Markers | None
    name: str | None


def read_probes(case: Table, domain: Domain) -> list[ProbeEntry]:
    """Read the probes. One that is far from the mesh is refused here, and the solver judges the others."""
    low, high = domain.bounds
    margin = _MARGIN * (high - low).max()
    probes = []
    for table in case.tables("probe", ("point", "region", "name")):
        point = table.read("point", vector, domain.dimension)
        if (point < low - margin).any() or (point > high + margin).any():
            raise table.error("point", f"lies outside the mesh, which spans {point_text(low)} to {point_text(high)}")
        region = table.optional("region", domain.regions.find)
        probes.append(ProbeEntry(point, region, table.optional("name", free_text)))
    return probes
