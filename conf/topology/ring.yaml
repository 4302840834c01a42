# @package _global_
topology: ring
n: 3600
k: 40
rewire: 0
symmetric: false
