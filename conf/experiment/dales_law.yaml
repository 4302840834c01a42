# @package _global_
runs: 10
topology: ring
n: 400
rewire: 1
sweeps:
  - metric=recall max_epochs=300 inhibitory=null,0.5 load=2,4,6,8,10,12,16,20
  # At the smallest margin, a unit fails only if it has no solution or a very narrow one.
  - metric=stability threshold=0.025 max_epochs=2000 inhibitory=0.5 load=32,40,48
figure:
  title: "Dale's law halves the capacity (ll, random ring, N=400, k=40)"
  rename: {"": free signs}
  panels:
    - {x: load, y: overlap, where: {metric: recall}}
