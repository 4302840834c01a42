# @package _global_
dynamics: async
