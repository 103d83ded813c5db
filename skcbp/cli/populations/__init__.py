"""``skcbp fit FILE --by``: the same fit for every population of a table."""
