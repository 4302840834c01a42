# @package _global_
runs: 5
sweeps:
  - topology=ring n=500 k=38 load=12 rate=n rewire=range(0,1.01,0.1) metric=radius_contiguous symmetric=false,true rule=ll
  - topology=ring n=500 k=38 load=12 rate=n rewire=range(0,1.01,0.1) metric=radius_contiguous symmetric=true rule=sll
figure:
  title: "small_world, Fig. 4: N=500, k=38, P=12"
  along: [rewire]
  rename:
    symmetric=false rule=ll: NSC-NSL
    symmetric=true rule=ll: SC-NSL
    symmetric=true rule=sll: SC-SL
  panels:
    - {x: rewire, y: radius_contiguous}
