# @package _global_
runs: 50
# A ring with k = n - 1 is the full network with which each curve starts.
sweeps:
  - topology=ring metric=ec rewire=0,0.15,0.4,1 k=99 n=100
  - topology=ring metric=ec rewire=0,0.15,0.4,1 k=100 n=150,250,500,1000,2000,5000,10000
figure:
  title: "scaling, Fig. 5: capacity as a rewired ring grows (k=100)"
  along: [n]
  log_x: true
  rename:
    k=99 rewire=0: 0% rewired
    k=100 rewire=0: 0% rewired
    k=99 rewire=0.15: 15% rewired
    k=100 rewire=0.15: 15% rewired
    k=99 rewire=0.4: 40% rewired
    k=100 rewire=0.4: 40% rewired
    k=99 rewire=1: 100% rewired
    k=100 rewire=1: 100% rewired
  panels:
    - {x: n, y: ec}
