"""When each sample was taken.

`timing` builds a channel's time axis, from a column of times or from a rate and a start. It uses
`clock` to examine a column of times, and the text reader uses `stamps` to parse dates.
"""
