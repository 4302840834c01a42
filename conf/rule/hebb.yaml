# @package _global_
rule: hebb
