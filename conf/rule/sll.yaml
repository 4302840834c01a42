# @package _global_
rule: sll
threshold: 10
rate: k # or n
max_epochs: null # 1000
