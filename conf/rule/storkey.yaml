# @package _global_
rule: storkey
rate: k # or n
