"""What the names of well-known atlases' parcels spell out."""

import re
from collections.abc import Iterable
from typing import Any

# Schaefer's 7 and 17 networks, however the name begins; Gordon's communities; CONN's networks.
_SPELLED_NETWORK = re.compile(
    r"(?<![A-Za-z])[LR]H_(Vis(?:Cent|Peri)?|(?:SomMot|DorsAttn|SalVentAttn|Limbic|Cont|Default)"
    r"[A-D]?|TempPar)_\w*\d"
    r"|^(?:\d+_)?[LR]_(Default|SMhand|SMmouth|Visual|Auditory|Salience|DorsalAttn|VentralAttn|"
    r"FrontoParietal|CinguloOperc|CinguloParietal|MedialParietal|RetrosplenialTemporal|"
    r"ParietoOccip)(?:_\d+)?$"
    r"|^networks\.([^.]+)\."
)
_SPELLED_SIDE = re.compile(r"^([LR]H?|[lr]h|Left|Right)[-_. ]|[-_.]([LR]|[lr]h)$")
_SCHAEFER_PREFIX = re.compile(r"^(?:[lr]h[._])?1?7Networks_(?=[LR]H_)")


def spelled_networks(names: Iterable[Any]) -> list[str | None]:
    """Return the network that each name spells out. A single network counts as none."""
    matches = [_SPELLED_NETWORK.search(str(name)) for name in names]
    networks = [match[match.lastindex or 0] if match else None for match in matches]
    return networks if len(set(networks) - {None}) > 1 else [None] * len(networks)


def spelled_side(name: Any) -> str | None:
    """Return "L" or "R" for a name that begins or ends with its hemisphere, as LH_Vis_1 does."""
    found = _SPELLED_SIDE.search(short_name(name))
    return found[found.lastindex or 0][0].upper() if found else None


def short_name(name: Any) -> str:
    """Leave out the count of networks that some producers put before Schaefer's names."""
    return _SCHAEFER_PREFIX.sub("", str(name))
