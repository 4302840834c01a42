# @package _global_
topology: disc
side: 60
n: null
k: 40
reach: 8
falloff: 0 # a unit is weighted by distance ** -falloff
