# @package _global_
runs: 10
sweeps:
  - topology=systematic,ring n=400 k=20 load=10 rule=pseudoinverse rewire=range(0,1.01,0.05) metric=radius_first
figure:
  title: "systematic, Fig. 1: N=400, k=20, P=10"
  along: [rewire]
  rename: {topology=ring: random rewiring, topology=systematic: systematic rewiring}
  panels:
    - {x: rewire, y: radius_first}
