"""A heterogeneous ensemble and the rules that combine it.

To add a rule, write a `Combiner`, list it in COMBINERS, and name it in `methods/aalf/options.py`.
"""

from sparecast.training.student.ensemble.combiner import Combiner
from sparecast.training.student.ensemble.learned import ADE, Best, Stacking
from sparecast.training.student.ensemble.regret import EWA, OGD, FixedShare, MLpol, Ridge
from sparecast.training.student.ensemble.windowing import AEC, BLAST, WL, Simple, SimpleTrim

COMBINERS: dict[str, type[Combiner]] = {
    "simple": Simple,
    "simple-trim": SimpleTrim,
    "wl": WL,
    "blast": BLAST,
    "aec": AEC,
    "ewa": EWA,
    "fixed-share": FixedShare,
    "mlpol": MLpol,
    "ogd": OGD,
    "ridge": Ridge,
    "stacking": Stacking,
    "ade": ADE,
    "best": Best,
}
