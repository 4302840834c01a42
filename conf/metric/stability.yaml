# @package _global_
metric: stability
load: 10
