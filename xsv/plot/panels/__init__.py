"""From a result to the arrays and titles of its panels.

A figure is made in three steps. A `Request` picks one `Subject` for each panel, such as a vector
at its initial time. A `Chart` holds the arrays of that subject which the panel shows. The chart is
then drawn through `xsv.plot.canvas`: on a map, in a section, or on plain axes.
"""
