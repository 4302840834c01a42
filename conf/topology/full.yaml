# @package _global_
topology: full
n: 100
side: null
