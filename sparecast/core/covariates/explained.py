"""Tells a spike from the effect of a rare promotion or closure."""

import numpy as np

from sparecast.core.arrays import Bools, Floats


def explained(covariate: Floats, is_suspect: Bools, is_ordinary: Bools, has_words: bool) -> Bools:
    """The suspect steps at which the `covariate` has a value unlike any at the ordinary ones. All are [steps]."""
    is_known = ~np.isnan(covariate)
    if not len(usual := covariate[is_ordinary & is_known]):
        return np.zeros_like(is_suspect)
    is_unlike = ~np.isin(covariate, usual) if has_words else (covariate < usual.min()) | (covariate > usual.max())
    return is_suspect & is_known & is_unlike
