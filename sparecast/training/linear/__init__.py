"""The linear model. By default it takes out the effects, and blends smoothing, two regressions for all series, and each
series' own autoregression.

Each of those is linear in the window, so their blend is one table of weights for each series, and costs a forecast no
more than any one of them. The papers' methods use least squares instead.
"""
