"""Forecasts to another horizon than the bundle's. A shorter one is cut, and a longer one is rolled forward: each block
of steps is forecast from a history that ends with the forecasts before it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sparecast.core import checks
from sparecast.core.arrays import Bools, Floats, Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import LARGEST_VALUE
from sparecast.core.covariates import FUTURE, Design
from sparecast.core.errors import InputError
from sparecast.core.formulas.dependence import Dependence
from sparecast.core.limits import MOST_HORIZON
from sparecast.core.rows import RawRows, Selection
from sparecast.edge.intervals import RolledFrom
from sparecast.edge.pipeline import Pipeline, Wanted
from sparecast.edge.results import Forecasted

MOST_BLOCKS = 100


def check_horizon(bundle: Bundle, horizon: Any, name: str = "--horizon") -> int:
    """None is the bundle's own."""
    if horizon is None:
        return bundle.horizon
    steps = checks.whole_number(name, horizon, 1, MOST_HORIZON)
    if steps > MOST_BLOCKS * bundle.horizon:
        raise InputError(
            f"{name} is {steps:,}, but a model reaches at most {MOST_BLOCKS} times its own horizon, which is "
            f"{bundle.horizon}. {'Train' if bundle.manifest.is_trained else 'Start'} it with a longer one."
        )
    return steps


@dataclass(frozen=True)
class Origins:
    """The `raw` rows to forecast from, whose covariates are laid out as the `design` says.

    `ticks` [n, 1 + horizon] are those of the newest value and of the steps that are wanted.
    """

    raw: RawRows
    ticks: Ints
    design: Design

    @property
    def horizon(self) -> int:
        return self.ticks.shape[1] - 1

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, rows: Selection) -> Self:
        return replace(self, raw=RawRows._make(column[rows] for column in self.raw), ticks=self.ticks[rows])

    def block(self, bundle: Bundle, start: int = 0, history: Floats | None = None) -> RawRows:
        """The rows that the pipeline takes for the block after `start` steps, whose `history` ends there."""
        raw = self.raw
        if start:
            assert history is not None
            time = bundle.clock.seconds(self.ticks[:, start])
            raw = raw._replace(history=history, time=np.where(raw.time == 0, 0.0, time))
        if not self.design.covariates or (not start and self.design.horizon == bundle.horizon):
            return raw
        return raw._replace(covariates=self._covariates(bundle.design, start))

    def _covariates(self, design: Design, start: int) -> Floats:
        """Each covariate's window, moved on to end where the block's does. Past the values that are given, a future
        covariate keeps its last one, a past one fades to its mean, and a long window has holes."""
        given, short, long, long_start = self.raw.covariates, [], [], self.design.width
        for covariate, whole, span in zip(design.covariates, self.design.covariates, self.design.spans, strict=True):
            periods = design.last_periods(covariate, self.ticks[:, start])
            periods = periods - self.design.last_periods(whole, self.ticks[:, 0])
            window, beyond = _moved(given[:, span], periods, covariate.size)
            if covariate.known != FUTURE:
                window = np.where(beyond > 0, 0 if covariate.words else _faded(given[:, span], beyond), window)
            short.append(window)
            if covariate.context:
                window, beyond = _moved(given[:, long_start : long_start + whole.extent], periods, covariate.extent)
                long.append(np.where(beyond > 0, np.nan, window))
                long_start += whole.extent
        return np.hstack([*short, given[:, self.design.spans[-1].stop : self.design.width], *long])


def _moved(windows: Floats, periods: Ints, size: int) -> tuple[Floats, Ints]:
    """The windows [n, size] that end so many `periods` [n] later, with the nearest value where there is none. Also how
    far each place is beyond the last value."""
    beyond, last = periods[:, None] + np.arange(1 - size, 1), windows.shape[1] - 1
    return np.take_along_axis(windows, (last + beyond).clip(0, last), axis=1), beyond


def _faded(windows: Floats, steps: Ints) -> Floats:
    """Each window's own forecast so many `steps` [n, k] ahead, by its correlation from one value to the next."""
    mean = windows.mean(axis=1, keepdims=True)
    departures = windows - mean
    changes, spread = (np.square(part).sum(axis=1, keepdims=True) for part in (np.diff(windows), departures))
    correlation = np.clip(1 - changes / (2 * spread + 1e-300), 0, 1)
    return mean + departures[:, -1:] * correlation ** np.maximum(steps, 0)


def growth_for(bundle: Bundle, horizon: int, dependence: Dependence) -> Floats:
    """As `blocks` takes it."""
    return dependence.growth(-(-horizon // bundle.horizon) * bundle.horizon)


def blocks(
    pipeline: Pipeline, origins: Origins, wanted: Wanted, growth: Floats | None, first: Forecasted | None = None
) -> Iterator[Forecasted]:
    """The blocks that cover the horizon, of which the last may reach beyond it. The `first` may have been made already.

    `growth` [n, whole blocks] is how the size of errors grows with the step. Without it, intervals do not widen.
    """
    bundle, history = pipeline.bundle, origins.raw.history
    block = first = first or pipeline.forecast(origins.block(bundle), wanted)
    yield block
    for start in range(bundle.horizon, origins.horizon, bundle.horizon):
        history = np.hstack([history, block.values.clip(-LARGEST_VALUE, LARGEST_VALUE)])[:, -bundle.context :]
        block = pipeline.forecast(origins.block(bundle, start, history))
        widening = 1.0 if growth is None else growth[:, start : start + bundle.horizon] / growth[:, : bundle.horizon]
        block = pipeline.with_intervals(block, wanted, RolledFrom(first.rows, first.answer, widening))
        yield block


@dataclass(frozen=True)
class Outlook:
    """Forecasts [n, horizon], as in `Forecasted`, with each step's `route` and any named `parts`.

    `first` is the block that was made from the values themselves. `failed` [n] marks a deep call that failed in any.
    """

    values: Floats
    route: Ints
    intervals: list[tuple[Floats, Floats]]
    quantiles: Floats | None
    parts: dict[str, Floats]
    first: Forecasted
    failed: Bools

    @classmethod
    def of(
        cls, blocks: Iterable[Forecasted], horizon: int, parts: Callable[[Forecasted], dict[str, Floats]] | None = None
    ) -> Self:
        """Only the first block's windows are kept, so a long horizon takes no more memory than its answers do."""
        first, values, routes, intervals, quantiles, named, failed = None, [], [], [], [], [], []
        for block in blocks:
            first = first or block
            values.append(block.values)
            routes.append(np.broadcast_to(block.answer.route[:, None], block.values.shape))
            intervals.append(block.intervals)
            quantiles.append(block.quantiles)
            named.append(parts(block) if parts else {})
            failed.append(np.zeros(len(block.rows), bool) if block.answer.failed is None else block.answer.failed)
        assert first

        def joined(pieces: Any) -> Any:
            return (pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1))[:, :horizon]

        names = dict.fromkeys(name for some in named for name in some)
        return cls(
            joined(values),
            joined(routes),
            [tuple(map(joined, zip(*level, strict=True))) for level in zip(*intervals, strict=True)],
            None if first.quantiles is None else joined(quantiles),
            {name: joined([some.get(name, np.zeros_like(first.values)) for some in named]) for name in names},
            first,
            np.logical_or.reduce(failed),
        )
