# @package _global_
patterns: faces
data: null # the folder of the AT&T faces, if not from the `faces` extra
