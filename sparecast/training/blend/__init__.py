"""The default linear model: smoothing, a pooled regression and each series' own autoregression, blended.

Each of the three is linear in the window, so their blend is one table of weights for each series, and costs a forecast
no more than any one of them.
"""
