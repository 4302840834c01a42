# @package _global_
metric: graph
load: 10 # used only by wiring that sees the patterns
