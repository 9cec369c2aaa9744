"""The bundle that a pretrained model forecasts with when there was no training.

It knows no series, so each gets the repairs and bounds of an unseen one, or of a meter if it looks like one. Its cheap
route is one fixed formula, which gives the components, and answers if the deep model may not or cannot. It has no
graph, as numpy runs that.
"""

from functools import lru_cache

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bundle import FORMAT_VERSION, Budget, Bundle, CovariateEntry, Manifest, WindowSettings
from sparecast.core.clock import DAY, HOUR, MINUTE, WEEK, YEAR, Clock
from sparecast.core.contract import DEEP, LARGEST_VALUE, LINEAR, NEUTRAL_CREDIT, UNFORCED, UNTRAINED, Answer, Policy
from sparecast.core.covariates import Covariate, Design
from sparecast.core.covariates.by_step import with_context
from sparecast.core.formulas.carry import OLDEST, Carry
from sparecast.core.formulas.quantiles import POOLED_GROUP, PROBABILITIES, QuantileTables
from sparecast.core.formulas.scaler import CovariateScaler
from sparecast.core.formulas.stored import Arrays, scaler_arrays
from sparecast.core.meters import as_meter
from sparecast.core.read_plan import ReadPlan
from sparecast.core.rows import Rows
from sparecast.edge.deep.pretrained import PretrainedModel, context_of
from sparecast.pretrained.cache import Converted
from sparecast.version import __version__

_LONGEST_SEASON, _FEWEST_LAGS, _MOST_LAGS = 384, 48, 768
_OLDER_SEASON, _SAME_WEEKDAY = 0.7, 4.0  # how much a season counts beside the next, and that of the same weekday more
_FADING = 0.85  # the share of the newest value's departure that lasts from one step to the next


def window_of(clock: Clock, season: int | None = None) -> tuple[int, int]:
    """The lags and the season. A file without dates may declare its `season`."""
    step = clock.frequency.length
    periods = () if clock.counts_steps else (DAY, HOUR, MINUTE) if step < DAY else (WEEK, YEAR)
    cycles = [
        season or 1,
        *(clock.hours.cycles(_LONGEST_SEASON) if clock.hours else (round(period / step) for period in periods)),
    ]
    season = next((cycle for cycle in cycles if 2 <= cycle <= _LONGEST_SEASON), 1)
    return max(min(14, _MOST_LAGS // season) * season, _FEWEST_LAGS) if season > 1 else _FEWEST_LAGS, season


def untrained_bundle(
    model: Converted,
    clock: Clock,
    horizon: int,
    window: tuple[int, int],
    covariates: tuple[Covariate, ...],
    read_plan: ReadPlan,
    carries: bool,
) -> Bundle:
    """Only if it `carries` does a deep call reach past the horizon, which changes the model's answer a little."""
    (lags, season), checkpoint = window, model.checkpoint
    covariates = tuple(with_context(covariate, clock, context_of(checkpoint)) for covariate in covariates)
    design = Design(covariates, clock, horizon)
    deep = PretrainedModel(model.graph, checkpoint, design, OLDEST * carries, Carry.unlearnt(horizon, own_share=1.0))
    is_day = not clock.counts_steps and season * clock.frequency.length == DAY
    weights = seasonal_weights(lags, season, horizon, is_day)
    manifest = Manifest(
        format_version=FORMAT_VERSION,
        sparecast_version=__version__,
        method=UNTRAINED,
        frequency=str(clock.frequency),
        clock=clock,
        lags=lags,
        window=WindowSettings(season, warm_up=False),
        horizon=horizon,
        needs_time=False,
        holidays=None,
        covariates=tuple(map(CovariateEntry.of, covariates)),
        routes=(LINEAR, DEEP),
        deep=deep.spec,
        pretrained=checkpoint,
        budget=Budget(1.0, 1.0),
        inputs={},
        outputs={},
        quantiles=tuple(PROBABILITIES.tolist()),
        refitted=False,
        models={LINEAR: {"seasonal": 1.0}, DEEP: deep.name},
        parameters={LINEAR: int(np.count_nonzero(weights)), DEEP: deep.parameters()},
        metrics={},
        read_plan=read_plan,
        series=(),
        kernel=False,
    )
    arrays: Arrays = {
        "series.weights": weights[None],
        "series.intercept": np.zeros((1, horizon)),
        "series.floor": np.array([[0.0, -np.inf]]),
        "series.usual": np.zeros((1, 2)),
        "series.grid": np.array([[0, 1]]),
        "series.errors": np.zeros((1, 3)),
    }
    arrays |= scaler_arrays(CovariateScaler(np.zeros((1, design.width)), np.ones((1, design.width))))
    arrays |= _quantile_tables(lags, season, horizon).arrays() | deep.arrays()
    return Bundle(manifest, b"", arrays, checkpoint.name, model.graph)


def with_meters_repaired(histories: Floats) -> tuple[Floats, Ints]:
    """No training has said which series are cumulative meters, so each history [n, length] is judged by itself. Also
    counts each one's resets and drop-outs."""
    values, faults = np.where(np.abs(histories) <= LARGEST_VALUE, histories, np.nan), np.zeros(len(histories), np.int64)
    steps = np.diff(values)
    falls = (steps < 0).sum(axis=1)
    needs_a_look = ((falls > 0) | np.isnan(values[:, -1])) & (10 * falls < (steps > 0).sum(axis=1))
    repaired = histories.copy() if needs_a_look.any() else histories
    for row in np.flatnonzero(needs_a_look):
        if meter := as_meter(values[row], repairs=True):
            repaired[row], faults[row] = meter.values, meter.drop_outs + meter.resets
            newest = np.flatnonzero(~np.isnan(meter.values))[-1]
            repaired[row, newest:] = meter.values[newest]  # the cheap formula would let a missing reading fall
    return repaired, faults


def untrained_answer(bundle: Bundle, rows: Rows, credit: Floats, policy: Policy) -> Answer:
    """With nothing learnt to choose by, a stateless call goes deep by a lot that is drawn from its window."""
    forecast = np.einsum("nl,lh->nh", rows.history, bundle.arrays["series.weights"][0])
    bits = np.ascontiguousarray(rows.history).view(np.uint64)
    mixed = (bits ^ (bits >> np.uint64(32))) * (
        np.arange(1, 2 * bundle.lags, 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    )
    score = ((mixed.sum(axis=1) >> np.uint64(40)) + 0.5) / 2**24
    share = (
        policy.budget * np.floor(credit) / NEUTRAL_CREDIT
        if policy.force == UNFORCED
        else np.full(len(rows), policy.force)
    )
    chosen = score > 1 - share
    return Answer(forecast, 1 * chosen, score, 1.0 - share, np.clip(credit - chosen + policy.budget, 0, policy.burst))


@lru_cache(16)
def seasonal_weights(lags: int, season: int, horizon: int, is_day: bool) -> Floats:
    """[lags, horizon]: the mean of the same time in earlier seasons, and how far the newest value is from its own."""
    steps = np.arange(horizon + 1)
    seasons_back, apart = np.divmod(steps + np.arange(lags - 1, -1, -1)[:, None], season)
    usual = (apart == 0) * (seasons_back > 0) * _OLDER_SEASON ** (seasons_back - steps // season)
    usual *= np.where(is_day & (seasons_back % 7 == 0), _SAME_WEEKDAY / _OLDER_SEASON**6, 1)
    usual /= usual.sum(axis=0)
    departure = (np.arange(lags) == lags - 1) - usual[:, 0]
    return usual[:, 1:] + departure[:, None] * _FADING ** steps[1:]


def _quantile_tables(lags: int, season: int, horizon: int) -> QuantileTables:
    """Normal errors in proportion to the window's movement. Nothing calibrates them, so they are a rough guide."""
    from statistics import NormalDist

    normal = 1.25 * np.array(list(map(NormalDist().inv_cdf, PROBABILITIES)))  # in mean absolute errors
    growth = np.arange(1, horizon + 1) ** (0.2 if season > 1 else 0.5)
    return QuantileTables(
        units=np.array([[0.0, 1.0]]),
        growth=growth[None],
        level_share=np.zeros(1),
        group=np.array([POOLED_GROUP]),
        offsets=np.tile(normal, (2, POOLED_GROUP + 1, 2, 1)),
        widening=np.tile(np.sqrt(1 + 3 / np.arange(lags, 0, -1)), (2, 1)),
    )
