"""Plots, the dashboard, tables and the scoreboard, all made from the rows of a result folder."""
