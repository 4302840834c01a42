# @package _global_
patterns: random
bias: 0.5 # the chance that a bit is on
