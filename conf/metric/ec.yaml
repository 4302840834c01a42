# @package _global_
metric: ec
search: binary # or linear
target: 0.95 # the mean overlap that passes
centred: false # true for patterns that are mostly off or mostly on
