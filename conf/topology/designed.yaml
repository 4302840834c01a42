# @package _global_
topology: designed
side: 60
n: null
k: 40
budget: 7 # the mean wiring length
wired_for: null # wire once for this many other patterns, not for those stored
