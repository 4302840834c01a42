# @package _global_
metric: radius_first
load: 10
