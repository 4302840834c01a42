# @package _global_
dynamics: sync
