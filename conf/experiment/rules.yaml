# @package _global_
runs: 4
rule: [ll, km, pseudoinverse, dreaming, storkey, hebb, covariance]
sweeps:
  # The two loads are 0.1 and 0.5 patterns per afferent. sll and skm need symmetric connections.
  - topology=full n=200 metric=ec
  - topology=full n=200 metric=ec rule=sll,skm
  - topology=full n=200 metric=radius load=20,100
  - topology=full n=200 metric=radius load=20,100 rule=sll,skm
  - topology=gaussian metric=ec
  - topology=gaussian metric=radius load=4,20
figure:
  title: "Every rule's capacity and tolerance of noise"
  split: topology
  rename: {topology=full: "full, N=200", topology=gaussian: "Gaussian torus, 60×60, k=40"}
  conclusion: ranking
  panels:
    - {x: rule, y: ec}
    - {x: rule, y: radius}
