# @package _global_
rule: pseudoinverse
