"""The kinds of weight. A new kind is one module here, named in KINDS."""

from dtr_core.estimators.kinds import bcw, gcw, ipw
from dtr_core.estimators.kinds.kind import Kind

KINDS: dict[str, Kind] = {kind.name: kind for kind in (ipw.IPW, gcw.GCW, bcw.BCW)}
