"""The likelihood of who adopted when.

`table` reads people, `matching` puts them on the network, and `history` their times on the model's
clock. `contacts` follows what each saw of the others, `spells` cuts their time at risk wherever
that changed, and `exposures` adds up the spells that are alike. `pairs` orders contacts who adopt
in one period. `rate` gives the model's rate at the exposures, and `likelihoods` the density.
`fitting` joins these to the usual methods.
"""
