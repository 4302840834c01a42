# @package _global_
topology: gaussian
side: 60
n: null
k: 40
sigma: 8 # distance = |Normal(0, sigma)|
