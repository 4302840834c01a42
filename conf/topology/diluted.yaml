# @package _global_
topology: diluted
n: 100
side: null
dilution: 0.5
symmetric: false
