"""A heterogeneous ensemble and the rules that combine it. Adding a rule is one class and a line in COMBINERS."""

from sparecast.training.ensemble.combiner import Combiner
from sparecast.training.ensemble.learned import ADE, Best, Stacking
from sparecast.training.ensemble.regret import EWA, OGD, FixedShare, MLpol, Ridge
from sparecast.training.ensemble.windowing import AEC, BLAST, WL, Simple, SimpleTrim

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
