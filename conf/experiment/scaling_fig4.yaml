# @package _global_
runs: 50
# A ring with k = n - 1 is the full network with which each curve starts.
sweeps:
  - topology=ring metric=radius load=30 k=99 n=100
  - topology=ring metric=radius load=30 k=100 n=130,160,190,250,350,500,1000,2000,5000,10000,20000
figure:
  title: "scaling, Fig. 4: basin radius as a local ring grows (k=100, P=30)"
  along: [n]
  log_x: true
  rename: {k=99: k=100}
  panels:
    - {x: n, y: radius}
