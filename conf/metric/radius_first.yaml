# @package _global_
metric: radius_first
load: 10
centred: false # true for patterns that are mostly off or mostly on
