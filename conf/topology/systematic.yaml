# @package _global_
topology: systematic
side: 60
n: null
k: 40
rewire: 0.25
guide: projection # or covariance
wired_for: null # wire once for this many other patterns, not for those stored
