# @package _global_
metric: radius
load: 10
