"""Planning the track and the drops of one flight. A drop is the release of one sonde.

In this package, a point on the earth is a unit vector, several points are the rows of an array,
distances are in km, and times are in seconds after the analysis. The gain of some sondes is the
forecast error variance that they remove.

`plan` is the way in. `arguments` makes a `mission` of the user's options, with its `areas` and
`airspace`, which has `walls`. `search` finds a route: it builds `tours` among the points of a
`lattice`, and has `polish` move the drops off those points, both by the quick estimates of `gains`.
`result` scores the route exactly, and `safety` checks it against the areas once more.
"""
