# @package _global_
runs: 10
sweeps:
  - topology=ring n=100 k=10 symmetric=true rewire=range(0,1.01,0.1) metric=graph
figure:
  title: "small_world, Fig. 1: eigenvalue ratio (N=100, k=10)"
  along: [rewire]
  panels:
    - {x: rewire, y: eigen_ratio}
