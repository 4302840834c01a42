# @package _global_
runs: 20
# A ring with k = n - 1 is the full network with which each curve starts.
sweeps:
  - topology=ring metric=ec k=49 n=50
  - topology=ring metric=ec k=50 n=75,100,125,150,200,250,500,1000,2000,5000
  - topology=ring metric=ec k=99 n=100
  - topology=ring metric=ec k=100 n=150,200,250,300,400,500,1000,2000,5000
  - topology=ring metric=ec k=199 n=200
  - topology=ring metric=ec k=200 n=300,400,500,600,800,1000,2000,5000
figure:
  title: "scaling, Fig. 3: capacity as a local ring grows"
  along: [n]
  log_x: true
  rename: {k=49: k=50, k=99: k=100, k=199: k=200}
  panels:
    - {x: n, y: ec}
