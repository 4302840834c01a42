# @package _global_
rule: skm
threshold: 10
rate: k # or n
max_epochs: null # 1000 for each pattern
