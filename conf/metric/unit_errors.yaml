# @package _global_
metric: unit_errors
load: 10
noise: 0.3 # the share of bits flipped
min_inputs: 5 # units with fewer are left out of overlap_fed
centred: false # true for patterns that are mostly off or mostly on
