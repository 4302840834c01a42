# @package _global_
topology: torus
side: 60
k: 40
rewire: 0
symmetric: false
