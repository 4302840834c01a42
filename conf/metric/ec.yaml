# @package _global_
metric: ec
search: binary # or linear
target: 0.95 # the mean overlap that passes
