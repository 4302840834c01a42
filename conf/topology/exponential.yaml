# @package _global_
topology: exponential
side: 60
n: null
k: 40
sigma: 8 # the mean distance
