# @package _global_
patterns: shapes
