# @package _global_
runs: 10
sweeps:
  - topology=ring n=500 k=38 symmetric=true rewire=range(0,1.01,0.1) metric=graph
figure:
  title: "small_world, Fig. 2: wiring (N=500, k=38)"
  along: [rewire]
  panels:
    - {x: rewire, y: wiring_relative}
