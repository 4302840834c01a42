# @package _global_
runs: 50
sweeps:
  - topology=full n=100 rate=n load=30 threshold=1,10,100 rule=km,skm metric=radius,stability
figure:
  title: "symmetry, Table 2: km and skm (N=100, P=30)"
  along: [threshold]
  log_x: true
  panels:
    - {x: threshold, y: kappa}
    - {x: threshold, y: radius}
