# @package _global_
metric: recall
load: 10
noise: 0.3 # the share of bits flipped
criterion: 0.9 # the overlap that counts as retrieved
centred: false # true for patterns that are mostly off or mostly on
