"""Pictures of a scan, a region, a fitted model and a comparison. They need the `plot` extra.

Each function draws on the axes that it is given, or on a new figure, and shows nothing.
"""

from skmtest.plot._comparison import comparison
from skmtest.plot._diagnostics import diagnostics
from skmtest.plot._manhattan import manhattan
from skmtest.plot._qq import qq
from skmtest.plot._region import region
from skmtest.plot._volcano import volcano

__all__ = ["comparison", "diagnostics", "manhattan", "qq", "region", "volcano"]
