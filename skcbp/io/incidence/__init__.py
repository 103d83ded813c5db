"""Cases by day or week, from counts, running totals or a line list. It builds on `io.counts`."""
