# @package _global_
metric: ec100
search: binary # or linear
