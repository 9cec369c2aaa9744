"""The linear model. By default it blends smoothing, a pooled regression and each series' own autoregression.

Each of the three is linear in the window, so their blend is one table of weights for each series, and costs a forecast
no more than any one of them. The papers' methods use least squares instead.
"""
