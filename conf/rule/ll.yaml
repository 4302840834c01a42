# @package _global_
rule: ll
threshold: 10
rate: k # or n
max_epochs: null # 1000
