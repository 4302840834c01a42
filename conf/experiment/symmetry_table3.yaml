# @package _global_
runs: 50
sweeps:
  - topology=full n=100 rate=n load=30 threshold=1,10,100 rule=ll,km metric=stability
figure:
  title: "symmetry, Table 3: weight symmetry (N=100, P=30)"
  along: [threshold]
  log_x: true
  panels:
    - {x: threshold, y: symmetry}
