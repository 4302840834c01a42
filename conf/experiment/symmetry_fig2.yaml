# @package _global_
runs: 50
sweeps:
  - topology=full n=100 rate=n rule=sll load=range(5,61,5) metric=radius
figure:
  title: "symmetry, Fig. 2: basin radius against load (sll, N=100)"
  along: [load]
  panels:
    - {x: load, y: radius}
