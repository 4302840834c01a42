# @package _global_
runs: 10
sweeps:
  - topology=ring k=100 n=150,200,250,500,1000,2000 rewire=0,1 metric=graph
figure:
  title: "scaling, text: mean path length (k=100)"
  along: [n]
  log_x: true
  panels:
    - {x: n, y: path_length}
