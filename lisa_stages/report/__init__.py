"""Answers for people: the HTML report, the terminal's tables, and figures.

`panels` and `story` say what to show. `svg` and the templates draw it for the browser, and
`figures` with matplotlib.
"""
