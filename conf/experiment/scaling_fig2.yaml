# @package _global_
runs: 10
sweeps:
  - topology=ring n=5000 k=range(50,501,50) metric=ec
figure:
  title: "scaling, Fig. 2: capacity against k (local ring, N=5000)"
  along: [k]
  panels:
    - {x: k, y: ec}
