# @package _global_
metric: radius_contiguous
load: 10
