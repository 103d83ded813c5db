"""The part of a census report on what was done to the population, and on what could be.

`plans` turns the questions into inputs of forecasts, `figures` gives the plain data, and `past` and
`future` word and draw it.
"""
