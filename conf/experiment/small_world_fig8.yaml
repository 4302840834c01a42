# @package _global_
runs: 50
sweeps:
  - topology=diluted n=100 load=30 rate=n dilution=range(0,0.91,0.1) metric=radius,stability symmetric=false,true rule=ll
  - topology=diluted n=100 load=30 rate=n dilution=range(0,0.91,0.1) metric=radius,stability symmetric=true rule=sll
figure:
  title: "small_world, Fig. 8: diluted networks (N=100, P=30)"
  along: [dilution]
  rename:
    symmetric=false rule=ll: NSC-NSL
    symmetric=true rule=ll: SC-NSL
    symmetric=true rule=sll: SC-SL
  panels:
    - {x: dilution, y: radius}
    - {x: dilution, y: symmetry}
