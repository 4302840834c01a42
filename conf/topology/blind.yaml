# @package _global_
topology: blind
side: 60
n: null
k: 40
budget: 7 # the mean wiring length
