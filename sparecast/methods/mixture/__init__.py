"""A pruned mixture of heterogeneous experts (Neychev, Motrenko, Gaussier and Strijov)."""
